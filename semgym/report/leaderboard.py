"""The benchmark's tables and rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from semgym.evaluation.intervals import Interval
from semgym.players.setting import settings_notes
from semgym.report.keys import policy_key
from semgym.report.table import Part, Table, estimate, figure
from semgym.suite.standings import MEASURES, Benchmark
from semgym.suite.tracks import BASELINES, HINDSIGHT, TRACKS, VERSION

_CEILINGS = {
    HINDSIGHT: "the hindsight optimum",
    "optimal": "the exact best greedy policy",
    "optimal-unconstrained": "the exact best online policy",
}


def _percent(interval: Interval, digits: int = 1) -> str:
    if np.isnan(interval.mean):
        return "n/a"
    half = f" ±{100 * (interval.high - interval.mean):.{digits}f}" if interval.high > interval.mean else ""
    return f"{interval.mean + 0.0:.{digits}%}{half}"


def _duration(seconds: float) -> str:
    return f"{seconds * 1e6:.0f} µs" if seconds < 1e-3 else f"{seconds * 1e3:.1f} ms"


def _verdicts(result: Benchmark) -> Table:
    rows = [
        [track, name, verdict.outcome, verdict.against, estimate(verdict.difference, signed=True)]
        for track in result.results
        for name in sorted(result.policies(track))
        if (verdict := result.verdict(track, name)) and (name in result.scored or set(result.scored) <= set(BASELINES))
    ]

    note = (
        "A policy with no greedy violation meets the baselines with none, and any other meets them all. It wins if it "
        f"beats each. Intervals are widened for all {result.comparisons} comparisons (Bonferroni)."
    )
    header = ["track", "policy", "verdict", "best baseline", "difference in reward"]
    key = policy_key(sorted({name for results in result.results.values() for name in results}))
    return Table("Against the best policy that doesn't learn", header, rows, note, 4, key)


def _track_table(result: Benchmark, name: str) -> Table:
    track = TRACKS[name]
    rows = []
    for policy in result.policies(name):
        measured = {measure: result.interval(name, policy, measure) for measure in MEASURES}
        rows.append(
            [
                policy + " *" * (policy in result.scored),
                _percent(measured["gap_closed"]),
                _percent(measured["share_of_ceiling"], 2),
                f"{measured['share_of_hindsight'].mean:.3f}",
                *(figure(measured[measure].mean) for measure in ("greedy_violations", "envy", "efficiency_gap")),
                _duration(measured["seconds_per_decision"].mean),
            ]
        )

    header = ["policy", "gap closed", "of the ceiling", "of hindsight", "violations", "envy", "efficiency gap", "time"]
    note = f"{track.markets} markets of {track.episodes} episodes; the first {track.audited_markets} are audited."
    note += f" The ceiling is {_CEILINGS[track.ceiling]}."
    if track.ceiling != HINDSIGHT:
        note += f" It has {result.interval(name, track.ceiling, 'share_of_hindsight').mean:.3f} of hindsight."
    if np.isnan(measured["efficiency_gap"].mean):
        note += " With stays the efficiency gap takes seconds an episode, and is left out."

    settings = settings_notes({policy: result.setting(name, policy) for policy in result.scored})
    return Table(name, header, rows, " ".join([note, *settings]))


def _lying_table(result: Benchmark, name: str) -> Table:
    rows = [
        [
            policy,
            estimate(result.interval(name, policy, "lying_gain")),
            _percent(result.interval(name, policy, "lying_share")._replace(high=0)),
            figure(result.interval(name, policy, "equilibrium_reward").mean),
            estimate(result.interval(name, policy, "lying_change"), signed=True),
            f"{np.nansum(result.results[name][policy]['unsettled']):.0f}",
        ]
        for policy in result.policies(name)
    ]

    header = ["policy", "gain from lying", "who lie", "reward at equilibrium", "less truthful", "unsettled"]
    note = (
        f"The first {TRACKS[name].lying_markets} markets. The gain is the most expected reward that one lie adds while "
        "the others tell the truth. Unsettled counts the markets where no equilibrium was found to within 0.02."
    )
    for policy in result.scored:
        if np.nansum(result.results[name][policy]["only_own_types"]):
            note += f" {policy} takes no rankings but the market's own, so only those were tried as lies to it."
    return Table(f"{name}, when everybody may lie", header, rows, note)


def benchmark_parts(result: Benchmark) -> list[Part]:
    key = (
        f"Benchmark version {VERSION}. Gap closed is the share of the way from SD-RTB's reward to the ceiling's, with "
        "a 95% interval across markets. Of hindsight is the mean of each episode's reward over its own optimum. "
        "Violations and time are per arrival. The stored policies play Matching-v0."
    )
    if result.scored:
        key += " * marks what was played in this run; stored times are another machine's."
    lying = [_lying_table(result, name) for name in result.results if TRACKS[name].lying_markets]
    return [key, _verdicts(result), *(_track_table(result, name) for name in result.results), *lying]


def benchmark_rows(result: Benchmark) -> Iterator[Sequence[Any]]:
    yield "track", "policy", "market", "arrivals", "reward", "greedy_violations", "envy", "efficiency_gap"
    for track, results in result.results.items():
        for policy in result.policies(track):
            own = results[policy]
            columns = own["arrivals"], own["rewards"].sum(1), own["violations"], own["envy"], own["efficiency_gap"]
            for number, values in enumerate(zip(*(column.tolist() for column in columns))):
                yield track, policy, number, *values
