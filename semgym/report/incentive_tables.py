"""The tables of the misreport laboratory and the frontier."""

from semgym.incentives import nash
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, estimate, figure, label

_MOST_LIES = 4  # shown for each policy and size
_MEANINGS = {
    "sp1_probability": "the chance of the paper's strategy-proofness event, SP1: the truth is at least as good as the "
    "lie, or their lotteries nearly agree.",
    "max_gain": "the most that one lie adds to her chance of an upper contour set, which is some object together with "
    "all that she likes at least as much.",
    "informed_gain": "the same, if she picks her lie after seeing the others' reports.",
    "dominance_rate": "how often some lie then gains on one such set and loses on none.",
    "sp1_literal": "the chance of SP1 with no tolerance in the comparison.",
}


def misreport_tables(study: MisreportStudy) -> list[Table]:
    def table(title: str, measures: tuple[str, ...], note: str) -> Table:
        rows = [
            [name, f"{n:,}", *(estimate(getattr(result, measure)) for measure in measures)]
            for name, sizes in study.policies.items()
            for n, result in sizes.items()
        ]
        key = [(label(measure), _MEANINGS[measure]) for measure in measures]
        policies = policy_key(study.policies) if "max_gain" in measures else []
        return Table(title, ["policy", "n", *map(label, measures)], rows, note, key=[*policies, *key])

    liars = f"A share of {study.coalition:g} of her type lies with her. " if study.coalition else ""
    method = f"{liars}Epsilon is {study.epsilon:g}. The worst lie found, on {study.draws:,} fresh draws; 95% intervals."
    return [
        table("Incentives to lie", ("sp1_probability", "max_gain"), method),
        table("For an agent who knows the others' reports", ("informed_gain", "dominance_rate"), ""),
        table(
            "The SP1 event as the paper prints it",
            ("sp1_literal",),
            "The sp1 probability above judges dominance to within epsilon. Here it is exact, so a lie that gains "
            "next to nothing on one set still counts, whatever it loses on another.",
        ),
    ]


def misreport_notes(study: MisreportStudy) -> list[str]:
    notes: list[str] = []
    for name, sizes in study.policies.items():
        notes += dict.fromkeys(
            f"{name}: the search was partial: {each.partial}." for each in sizes.values() if each.partial
        )
        if draws := [each.lottery_draws for each in sizes.values() if each.lottery_draws]:
            notes.append(f"{name} draws inside itself, so each lottery is estimated from {min(draws)} draws or more.")
    return notes


def _findings(study: MisreportStudy) -> list[Part]:
    """For each policy, what lying gains at the largest size, and one lie that shows it."""
    parts: list[Part] = []
    for name, sizes in study.policies.items():
        n, last = max(sizes.items(), key=lambda item: item[0])
        gain = last.max_gain
        if gain.low > 0 and gain.mean >= 0.0005:
            parts.append(
                Finding(f"Under {name} at n = {n:,}, a lie adds up to {100 * gain.mean:.1f} points to her chances.")
            )
        else:
            parts.append(Finding(f"Under {name} at n = {n:,}, no lie that was tried shows a clear gain."))
        average = [(size, each.witness) for size, each in sizes.items() if each.witness and each.max_gain.low > 0]
        informed = [(size, each.informed_witnesses[0]) for size, each in sizes.items() if each.informed_witnesses]
        parts += [f"At n = {size:,}: {witness}" for size, witness in average[-1:] or informed[:1]]
    return parts


def misreport_parts(study: MisreportStudy) -> list[Part]:
    return [*_findings(study), *misreport_tables(study), *_equilibrium_tables(study), *misreport_notes(study)]


def _equilibrium_tables(study: MisreportStudy) -> list[Table]:
    found = [
        (name, f"{n:,}", each.equilibrium)
        for name, sizes in study.policies.items()
        for n, each in sizes.items()
        if each.equilibrium
    ]
    if not found:
        return []
    summary = [
        [name, n, f"{each.lying_share:.1%}", estimate(each.first_gain), estimate(each.gain_left),
         estimate(each.honest_loss) if each.honest_loss else "", "yes" if each.converged else "NO"]
        for name, n, each in found
    ]  # fmt: skip
    share = found[0][2].strategic_share
    note = f"Gains are in expected true reward. Honest agents' loss is where only {share:.0%} may lie."
    if not all(each.converged for *_, each in found):
        note += " Where it didn't converge, a lie still gains more than epsilon."
    outcomes = [
        [name, n, *(f"{figure(each.truthful[m].mean)} {estimate(each.change[m], signed=True)}" for m in nash.MEASURES)]
        for name, n, each in found
    ]
    lies = [
        [name, n, str(lie.period), lie.truth, lie.report, f"{lie.share:.0%}"]
        for name, n, each in found
        for lie in each.lies[:_MOST_LIES]
    ]
    header = ["policy", "n", "who lie", "gain at the truth", "gain left", "honest agents lose", "converged"]
    return [
        Table("When everybody may lie", header, summary, note),
        Table("Truthful outcomes, and what that lying changes", ["policy", "n", *map(label, nash.MEASURES)], outcomes),
        Table(
            "The commonest lies",
            ["policy", "n", "period", "truth", "report", "of that type"],
            lies,
            "" if lies else "Nobody lies.",
            5,
        ),
    ]


def frontier_parts(result: Frontier) -> list[Part]:
    rows = [
        [name, estimate(point.reward), estimate(point.reward_less_sem, signed=True), estimate(point.greedy_violations),
         estimate(point.envy), estimate(point.max_gain) if point.max_gain else ""]
        for name, point in result.points.items()
    ]  # fmt: skip
    header = ["policy", "reward", "less SEM's", "violations", "envy", "gain from lying"]
    note = "Reward and violations are per arrival. The gain is the most that one lie adds to her chance of a top set."
    partial = dict.fromkeys(f"The search for lies was partial: {each}." for each in result.partial.values())
    if result.curve:
        greedy = result.curve[0]
        free = result.curve[-1]
        curve = (
            f"The exact frontier rises from {figure(greedy.reward)} with no violation to {figure(free.reward)} "
            f"with {figure(free.violations)} per arrival."
        )
    else:
        curve = f"The exact frontier is left out, as {result.no_curve}."
    title = f"Over {result.episodes:,} episodes, with 95% intervals"
    return [
        Finding(curve) if result.curve else curve,
        Table(title, header, rows, " ".join([note, *partial]), key=policy_key(result.points)),
    ]
