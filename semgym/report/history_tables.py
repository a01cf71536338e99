"""A comparison on a history, in words and tables."""

from semgym.evaluation.histories import HistoryComparison
from semgym.evaluation.metrics import METRICS
from semgym.policy.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, estimate, figure, label


def history_parts(result: HistoryComparison) -> list[Part]:
    return [*history_findings(result), *history_tables(result), *history_notes(result)]


def _best_first(result: HistoryComparison) -> list[str]:
    return sorted(result.runs, key=lambda name: -result.total_reward(name))


def history_findings(result: HistoryComparison) -> list[Part]:
    """Whether the best policy is clearly ahead of all the others."""
    best, *others = _best_first(result)
    text = f"{best} earns {figure(result.total_reward(best))} from {result.reference.arrivals[0]:,.0f} arrivals"
    if "hindsight" in result.ceilings:
        text += f", which is {result.share_of_hindsight(best).mean:.1%} of the most that is possible in hindsight"
    if result.blocks < 2:
        return [Finding(f"{text}. The stays last for most of the history, so there are no intervals, and no verdict.")]
    if not others:
        return [Finding(f"{text}.")]

    leads = {name: result.difference(best, "reward", name) for name in others}
    if close := [name for name, lead in leads.items() if not lead.low > 0]:
        return [Finding(f"{text}. It isn't clearly ahead of {', '.join(close)}.")]
    lead = estimate(leads[others[0]])
    return [Finding(f"{text}. It is clearly ahead of every other policy, and of {others[0]} by {lead} an arrival.")]


def history_tables(result: HistoryComparison) -> list[Part]:
    names = _best_first(result)
    has_hindsight = "hindsight" in result.ceilings
    header = ["policy", "reward", "total", *["of hindsight"] * has_hindsight, "lead over threshold"]
    rewards = [
        [
            name,
            estimate(result.interval(name, "reward")),
            figure(result.total_reward(name)),
            *([estimate(result.share_of_hindsight(name))] if has_hindsight else []),
            estimate(result.difference(name, "reward"), signed=True),
        ]
        for name in names
    ]
    episodes = len(result.reference.seeds)
    note = f"The reward is the mean for an arrival, over {episodes:,} replay{'s' * (episodes > 1)}."
    if result.blocks > 1:
        note += f" There is only one future, so the 95% intervals are across {result.blocks:,} blocks of its periods."
    if not has_hindsight and "hindsight" in result.skipped:
        note += f" The hindsight optimum is left out, as it is {result.skipped['hindsight']}."

    metrics = [metric for metric in result.metrics if metric != "reward"]
    rates = [[name, *(figure(result.interval(name, metric).mean) for metric in metrics)] for name in names]
    key = [*policy_key(names), *((label(metric), f"{METRICS[metric].meaning}.") for metric in metrics)]
    return [
        Table("Rewards", header, rewards, note),
        Table("Placements", ["policy", *map(label, metrics)], rates, key=key),
    ]


def history_notes(result: HistoryComparison) -> list[str]:
    notes = [f"The first {result.warm_up:,} periods are a warm-up, and are left out."] if result.warm_up else []
    return notes + settings_notes(result.settings)
