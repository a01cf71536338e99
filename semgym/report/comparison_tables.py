"""A comparison in words and tables."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from semgym.evaluation.intervals import Interval
from semgym.evaluation.metrics import CEILINGS, CHEAP, METRICS
from semgym.evaluation.results import TRUE_FORECAST, Comparison
from semgym.policy.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Finding, Part, Table, estimate, label

_RATES = ("placement_rate", "first_choice_rate", "reward")
_MOST_METRICS_IN_A_TABLE = 5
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


def comparison_tables(result: Comparison) -> list[Part]:
    episodes = len(result.reference.seeds)
    rivals = [name for name in result.runs if name != "sem"]
    repeats = repeated_metrics(result)
    metrics = [metric for metric in result.metrics if metric not in repeats]

    tables = _metric_tables(
        f"Over {episodes:,} episodes, with 95% intervals", list(result.runs), metrics, result.interval
    )
    same = "; ".join(f"the {label(metric)} equals the {label(first)}" for metric, first in repeats.items())
    same = same and f"In every episode, {same}."
    tables[0] = replace(tables[0], note=same, key=[*policy_key(result.runs), *tables[0].key])

    # A difference that is 0 for every policy, as greedy violations are among greedy policies, says nothing new.
    for title, names, measure in (
        ("Paired differences from SEM", rivals, result.difference),
        ("What the true forecast would add", result.misled, result.forecast_cost),
    ):
        differing = [metric for metric in metrics if any(measure(name, metric).mean for name in names)]
        if names:
            tables += _metric_tables(title, names, differing or metrics[:1], measure, signed=True)

    if result.ceilings:
        return [*tables, _ceilings_table(result)]
    return [*tables, "", f"No ceiling on the reward is shown. {_left_out(result)}"] if result.skipped else [*tables]


def repeated_metrics(result: Comparison) -> dict[str, str]:
    """Each rate that equals an earlier rate in every episode, with that earlier rate. Yes/no preferences cause this."""

    def are_equal(first: str, second: str) -> bool:
        pairs = ((result.values(name, first), result.values(name, second)) for name in result.runs)
        return all(np.allclose(*pair, rtol=0, atol=1e-12, equal_nan=True) for pair in pairs)

    repeats = {}
    for position, metric in enumerate(_RATES):
        if first := next((earlier for earlier in _RATES[:position] if are_equal(earlier, metric)), None):
            repeats[metric] = first
    return repeats


def _metric_tables(
    title: str,
    names: Sequence[str],
    metrics: Sequence[str],
    measure: Callable[[str, str], Interval],
    signed: bool = False,
) -> list[Table]:
    """One table, or a second for the audits if there are too many metrics for one."""
    if len(metrics) <= _MOST_METRICS_IN_A_TABLE:
        return [_metric_table(title, names, metrics, measure, signed)]
    return [
        _metric_table(title, names, [metric for metric in metrics if metric in CHEAP], measure, signed),
        _metric_table(
            f"{title}: audits", names, [metric for metric in metrics if metric not in CHEAP], measure, signed
        ),
    ]


def _left_out(result: Comparison) -> str:
    """Which ceilings weren't computed, and why."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in result.skipped.items():
        by_reason.setdefault(reason, []).append("the " + _CEILINGS[name].partition(" (")[0])
    return " ".join(f"There is no figure for {' or '.join(names)}: {reason}." for reason, names in by_reason.items())


def _ceilings_table(result: Comparison) -> Table:
    rows = [[_CEILINGS[name], estimate(interval)] for name, interval in result.ceilings.items()]

    note = _left_out(result)

    if any(name.startswith("optimal") for name in result.ceilings):
        note = f"A mean over sampled episodes can exceed an exact expectation by chance. {note}"
    if "hindsight" in result.ceilings and result.reference.market.dynamics.has_stays:
        note += (
            " With stays the hindsight optimum may place a fraction of an agent, so it and the regret are upper bounds."
        )
    return Table("Ceilings on the reward", ["ceiling", "reward"], rows, note)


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
    arrivals = result.reference.arrivals.mean()
    placed, first = (in_people(result, name, metric) for metric in ("placement_rate", "first_choice_rate"))

    def is_clear(difference: Interval) -> bool:
        return difference.low > 0 or difference.high < 0

    def span(difference: Interval) -> str:
        low, high = sorted(map(abs, difference[1:]))
        return "" if _people(low) == _people(high) else f" (95% interval {_people(low)} to {_people(high)})"

    by_sem = result.reference.interval("placement_rate").mean * arrivals
    by_other = by_sem + placed.mean
    text = f"Of {_count(arrivals)} arrivals, SEM places {_count(by_sem)} and {other} places {_count(by_other)}."
    if is_clear(placed):
        text += f" That is {_people(abs(placed.mean))} more for {other if placed.mean > 0 else 'SEM'}{span(placed)}."
    else:
        text += " There is no clear difference."

    if is_clear(first) and abs(first.mean - placed.mean) > 1e-9:
        ahead = other if first.mean > 0 else "SEM"
        text += f" Under {ahead}, {_people(abs(first.mean))} more people get a first choice."
    if placed.mean * first.mean < 0 and is_clear(reward := result.difference(name, "reward")):
        text += f" By reward, {other if reward.mean > 0 else 'SEM'} is ahead."
    if violations := result.interval(name, "greedy_violations").mean:
        text += f" Under {other}, {_people(violations)} people go without something better that was free."
    return Finding(text)


def _count(people: float) -> str:
    return f"{round(people, 1):,.10g}"


def findings(result: Comparison) -> list[Part]:
    """What each policy does beside SEM, counted in people."""
    rivals = [name for name in result.runs if name != "sem" and not name.endswith(TRUE_FORECAST)]
    arrivals = result.reference.arrivals.mean()
    if not arrivals:
        return []

    if rivals:
        return [_finding(result, name) for name in rivals]
    placed = result.reference.interval("placement_rate").mean * arrivals
    return [Finding(f"Of {_count(arrivals)} arrivals in an average episode, SEM places {_count(placed)}.")]


def comparison_parts(result: Comparison) -> list[Part]:
    return [*findings(result), *comparison_tables(result), *comparison_notes(result)]
