"""A comparison in words and tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from semgym.evaluation.comparison import TRUE_FORECAST, Comparison
from semgym.evaluation.intervals import Interval
from semgym.evaluation.metrics import CEILINGS, CHEAP, METRICS
from semgym.players.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, estimate, label

_PLAIN_NAMES = {"sem": "SEM", "sd-rtb": "random tie-breaking (sd-rtb)"}
_CEILINGS = {
    "optimal_greedy": "best greedy online policy (exact expectation)",
    "optimal_unconstrained": "best online policy (exact expectation)",
    **{name: ceiling.meaning for name, ceiling in CEILINGS.items()},
}


def _metric_table(
    title: str, names: Iterable[str], metrics: Sequence[str], measure: Callable[[str, str], Interval], signed: bool
) -> Table:
    rows = [[name, *(estimate(measure(name, metric), signed) for metric in metrics)] for name in names]
    key = [] if signed else [(label(metric), METRICS[metric].meaning + ".") for metric in metrics]
    return Table(title, ["policy", *map(label, metrics)], rows, key=key)


def comparison_tables(result: Comparison) -> list[Table]:
    episodes = len(result.reference.seeds)
    rivals = [name for name in result.runs if name != "sem"]
    sections: list[tuple[str, Sequence[str], Callable[[str, str], Interval], bool]] = [
        (f"Over {episodes:,} episodes, with 95% intervals", list(result.runs), result.interval, False),
        ("Paired differences from SEM", rivals, result.difference, True),
        ("What the true forecast would add", result.misled, result.forecast_cost, True),
    ]

    tables = []
    more_metrics = result.metrics[len(CHEAP) :]
    for title, names, measure, signed in sections:
        if names:
            tables.append(_metric_table(title, names, CHEAP, measure, signed))
        if names and more_metrics:
            tables.append(_metric_table(f"{title} (continued)", names, more_metrics, measure, signed))
    tables[0] = replace(tables[0], key=[*policy_key(result.runs), *tables[0].key])

    if result.ceilings or result.skipped:
        tables.append(_ceilings_table(result))
    return tables


def _ceilings_table(result: Comparison) -> Table:
    rows = [[_CEILINGS[name], estimate(interval)] for name, interval in result.ceilings.items()]

    left_out: dict[str, list[str]] = {}
    for name, reason in result.skipped.items():
        left_out.setdefault(reason, []).append(_CEILINGS[name].partition(" (")[0])
    note = " ".join(f"Left out: {' and '.join(names)}, as {reason}." for reason, names in left_out.items())

    if any(name.startswith("optimal") for name in result.ceilings):
        note = f"Sampled episodes can pass an exact expectation by chance. {note}"
    if "hindsight" in result.ceilings and result.reference.market.dynamics.has_stays:
        note += " With stays the hindsight optimum may split agents, so it is an upper bound, and so is regret."
    return Table("Ceilings", ["ceiling", "reward"], rows, note)


def comparison_notes(result: Comparison) -> list[str]:
    notes = [f"The first {result.warm_up:,} periods are a warm-up, and are left out."] if result.warm_up else []
    if empty := int((result.reference.arrivals == 0).sum()):
        notes.append(f"{empty:,} episodes had no arrivals, and add nothing to the rates.")
    for name, runs in result.runs.items():
        if repaired := float(np.mean([run.repaired for run in runs])):
            notes.append(f"{name} needed {repaired:,.3g} repairs in an average episode.")
        if len(runs) > 1:
            notes.append(f"{name}'s intervals cover its {len(runs)} training seeds as well as the episodes.")
    return notes + settings_notes(result.settings)


def in_people(result: Comparison, policy: str, metric: str) -> Interval:
    """A rate's paired difference from SEM, as a number of people in an average episode."""
    return Interval(*(np.array(result.difference(policy, metric)) * result.reference.arrivals.mean()).tolist())


def _people(count: float) -> str:
    return f"{count:,.0f}" if count >= 9.95 else f"{float(f'{count:.2g}'):g}"


def _finding(result: Comparison, name: str) -> Finding:
    other = _PLAIN_NAMES.get(name, name)
    everybody = f"{round(result.reference.arrivals.mean(), 1):,.10g}"
    placed, first = (in_people(result, name, metric) for metric in ("placement_rate", "first_choice_rate"))

    def is_clear(difference: Interval) -> bool:
        return difference.low > 0 or difference.high < 0

    def span(difference: Interval) -> str:
        low, high = sorted(map(abs, difference[1:]))
        return "" if _people(low) == _people(high) else f", with a 95% interval of {_people(low)} to {_people(high)}"

    if is_clear(placed):
        ahead, behind = (other, "SEM") if placed.mean > 0 else ("SEM", other)
        text = f"{ahead} places {_people(abs(placed.mean))} more of {everybody} than {behind}{span(placed)}."
    else:
        text = f"SEM and {other} show no clear difference in how many of {everybody} they place."

    if is_clear(first) and abs(first.mean - placed.mean) > 1e-9:
        text += f" {other if first.mean > 0 else 'SEM'} gives {_people(abs(first.mean))} more a first choice."
    if placed.mean * first.mean < 0 and is_clear(reward := result.difference(name, "reward")):
        text += f" By reward, {other if reward.mean > 0 else 'SEM'} is ahead."
    if violations := result.interval(name, "greedy_violations").mean:
        text += f" Under {other}, {_people(violations)} go without something better that was free."
    return Finding(text)


def findings(result: Comparison) -> list[Part]:
    """What each policy does beside SEM, counted in people."""
    rivals = [name for name in result.runs if name != "sem" and not name.endswith(TRUE_FORECAST)]
    arrivals = result.reference.arrivals.mean()
    if not arrivals:
        return []

    placed = result.reference.interval("placement_rate").mean * arrivals
    alone = f"SEM places {round(placed, 1):,.10g} of {round(arrivals, 1):,.10g} in an average episode."
    return [*(_finding(result, name) for name in rivals), alone if rivals else Finding(alone)]


def comparison_parts(result: Comparison) -> list[Part]:
    return [*findings(result), *comparison_tables(result), *comparison_notes(result)]
