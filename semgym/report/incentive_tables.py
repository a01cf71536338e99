"""The tables of the misreport laboratory and the frontier."""

from dataclasses import replace
from typing import NamedTuple

from semgym.incentives import nash
from semgym.incentives.frontier import Frontier
from semgym.incentives.laboratory import MisreportStudy
from semgym.incentives.measurement import Incentives
from semgym.policy.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, estimate, figure, label

_MOST_LIES = 4  # shown for each policy and size
_LEAST_GAIN = 0.0005  # anything less would print as 0.0 points
_MEANINGS = {
    "sp1_probability": "the chance of the paper's strategy-proofness event, SP1: the truth is at least as good as the "
    "lie, or their lotteries nearly agree.",
    "max_gain": "the most that one lie adds to an agent's chance of getting some object or anything that she likes at "
    "least as much.",
    "informed_gain": "the gain if she picks her lie after seeing the others' reports.",
    "dominance_rate": "how often some lie then improves one of those chances and worsens none.",
    "sp1_literal": "the chance of the SP1 event when the truth must be at least as good exactly.",
}


def misreport_parts(study: MisreportStudy) -> list[Part]:
    """Everything that a misreport study prints."""
    tables = [*_incentive_tables(study), *_lying_equilibrium_tables(study)]
    return [*_findings(study), *tables, *_search_notes(study), *settings_notes(study.settings)]


def _findings(study: MisreportStudy) -> list[Part]:
    """For each policy, what lying gains at the largest size, and a lie that shows it."""
    parts: list[Part] = []
    for name, sizes in study.policies.items():
        largest = max(sizes)
        gain = sizes[largest].max_gain
        if gain.low > 0 and gain.mean >= _LEAST_GAIN:
            verdict = f"the best lie improves an agent's chances by {100 * gain.mean:.1f} percentage points"
        elif (sp1 := sizes[largest].sp1_probability).high < 1:
            often = f"in {1 - sp1.mean:.0%} of the situations"
            verdict = f"a lie gains at least {study.epsilon:g} {often}, but not clearly on average"
        elif sp1.mean < 1 or gain.high > study.epsilon:
            verdict = f"there are too few draws to tell whether a lie gains {study.epsilon:g}. Raise --draws"
        else:
            verdict = "no lie that was tried shows a clear gain"
        parts.append(Finding(f"Under {name} at n = {largest:,}, {verdict}."))

        if example := _example_lie(sizes):
            parts.append(example)
    return parts


def _example_lie(sizes: dict[int, Incentives]) -> str | None:
    """The last lie that gains on average, or else the first lie that gains when the others' reports are known."""
    for n, incentives in reversed(sizes.items()):
        if incentives.witness and incentives.max_gain.low > 0:
            return f"At n = {n:,}: {incentives.witness}"
    for n, incentives in sizes.items():
        if incentives.informed_witnesses:
            return f"At n = {n:,}: {incentives.informed_witnesses[0]}"
    return None


def _incentive_tables(study: MisreportStudy) -> list[Table]:
    def table(title: str, measures: tuple[str, ...], note: str = "") -> Table:
        rows = [
            [name, f"{n:,}", *(estimate(getattr(incentives, measure)) for measure in measures)]
            for name, sizes in study.policies.items()
            for n, incentives in sizes.items()
        ]
        key = [(label(measure), _MEANINGS[measure]) for measure in measures]
        return Table(title, ["policy", "n", *map(label, measures)], rows, note, key=key)

    liars = f"A share of {study.coalition:g} of her type lies with her. " if study.coalition else ""
    method = f"{liars}The tolerance, epsilon, is {study.epsilon:g}. Each figure is for the worst lie found, "
    method += f"measured on {study.draws:,} fresh draws, with a 95% interval."
    main = table("Incentives to lie", ("sp1_probability", "max_gain"), method)
    return [
        replace(main, key=[*policy_key(study.policies), *main.key]),
        table("For an agent who knows the others' reports", ("informed_gain", "dominance_rate")),
        table(
            "The SP1 event as the paper prints it",
            ("sp1_literal",),
            "The sp1 probability above judges dominance to within epsilon. Here it is exact, so a lie that gains "
            "next to nothing on one set still counts, whatever it loses on another.",
        ),
    ]


def _search_notes(study: MisreportStudy) -> list[str]:
    """Notes on the policies whose search was partial, or whose lotteries had to be estimated."""
    notes = []
    for name, sizes in study.policies.items():
        omissions = dict.fromkeys(incentives.partial for incentives in sizes.values() if incentives.partial)
        notes += [f"{name}: the search was partial: {omission}." for omission in omissions]

        draws = [incentives.lottery_draws for incentives in sizes.values() if incentives.lottery_draws]
        if draws:
            notes.append(
                f"{name} returns random outcomes, so its lotteries are estimated from {min(draws)} draws or more. "
                "Where those can't show whether an event happened, the interval of its probability covers both "
                "answers. Rely on max gain, or raise --lottery-draws."
            )
    return notes


class _Game(NamedTuple):
    """A game in which everybody may lie."""

    policy: str  # the policy's name
    size: str  # n, as the tables write it
    equilibrium: nash.LyingEquilibrium  # where the lying settled


def _lying_equilibrium_tables(study: MisreportStudy) -> list[Table]:
    games = [
        _Game(name, f"{n:,}", incentives.equilibrium)
        for name, sizes in study.policies.items()
        for n, incentives in sizes.items()
        if incentives.equilibrium
    ]
    return [_gains_table(games), _outcomes_table(games), _lies_table(games)] if games else []


def _gains_table(games: list[_Game]) -> Table:
    header = ["policy", "n", "who lie", "gain at the truth", "gain left", "honest agents lose", "converged"]
    rows = [
        [
            policy,
            size,
            f"{equilibrium.lying_share:.1%}",
            estimate(equilibrium.first_gain),
            estimate(equilibrium.gain_left),
            estimate(equilibrium.honest_loss) if equilibrium.honest_loss else "",
            "yes" if equilibrium.converged else "NO",
        ]
        for policy, size, equilibrium in games
    ]

    share = games[0].equilibrium.strategic_share
    note = f"Gains are in expected true reward. The honest agents' loss is measured when {share:.0%} may lie."
    if not all(game.equilibrium.converged for game in games):
        note += " Where it didn't converge, a lie still gains more than epsilon."
    return Table("When everybody may lie", header, rows, note)


def _outcomes_table(games: list[_Game]) -> Table:
    rows = []
    for policy, size, equilibrium in games:
        cells = [
            f"{figure(equilibrium.truthful[measure].mean)} {estimate(equilibrium.change[measure], signed=True)}"
            for measure in nash.MEASURES
        ]
        rows.append([policy, size, *cells])
    return Table("Truthful outcomes, and what that lying changes", ["policy", "n", *map(label, nash.MEASURES)], rows)


def _lies_table(games: list[_Game]) -> Table:
    header = ["policy", "n", "period", "truth", "report", "of that type"]
    rows = [
        [policy, size, str(lie.period), lie.truth, lie.report, f"{lie.share:.0%}"]
        for policy, size, equilibrium in games
        for lie in equilibrium.lies[:_MOST_LIES]
    ]
    return Table(
        "The commonest lies", header, rows, note="" if rows else "Nobody lies for a gain above epsilon.", text_columns=5
    )


def frontier_parts(result: Frontier) -> list[Part]:
    """Everything that a frontier prints."""
    return [_exact_frontier(result), frontier_table(result), *settings_notes(result.settings)]


def frontier_table(result: Frontier) -> Table:
    header = ["policy", "reward", "minus SEM's", "violations", "envy", "gain from lying"]
    rows = [
        [
            name,
            estimate(point.reward),
            estimate(point.reward_less_sem, signed=True),
            estimate(point.greedy_violations),
            estimate(point.envy),
            estimate(point.max_gain) if point.max_gain else "",
        ]
        for name, point in result.points.items()
    ]

    note = "Reward and violations are per arrival. The gain is the most that one lie adds to an agent's chances."
    for omission in dict.fromkeys(result.partial.values()):
        note += f" The search for lies was partial: {omission}."

    title = f"Over {result.episodes:,} episodes, with 95% intervals"
    return Table(title, header, rows, note, key=policy_key(result.points))


def _exact_frontier(result: Frontier) -> str:
    """A sentence on the two ends of the exact frontier, or on why it wasn't computed."""
    if not result.curve:
        return f"The exact frontier is left out, as {result.no_curve}."
    greedy = result.curve[0]
    unconstrained = result.curve[-1]
    return Finding(
        f"The exact frontier rises from {figure(greedy.reward)} with no violation to {figure(unconstrained.reward)} "
        f"with {figure(unconstrained.violations)} per arrival."
    )
