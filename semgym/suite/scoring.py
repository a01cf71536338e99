"""Plays one policy on a track's markets."""

import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semgym.evaluation.evaluate import Evaluation, evaluate_all
from semgym.families.arrays import Instance
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.nash import Game, find_equilibrium
from semgym.incentives.plan import plan_search
from semgym.incentives.trials import Trial
from semgym.parallel import Arrays, Workers
from semgym.policy.adapters import PolicySpec, adapt, preloaded
from semgym.policy.protocol import PolicyLike
from semgym.suite.tracks import Track

_AUDITED_EPISODES = 2
_ENVY_DRAWS = 200
_MARKETS_IN_A_TASK = 10
_WITH_LYING = 2  # markets in a task, where some are searched for lies
LYING = ("lying_gain", "lying_share", "lying_change", "unsettled")
_LYING_DRAWS = 60
_LOTTERY_DRAWS = 20
_EPSILON = 0.02


class _Task(NamedTuple):
    track: Track
    numbers: Sequence[int]
    instances: list[Instance]
    specs: list[PolicySpec]


def play_market(track: Track, number: int, instance: Instance, spec: PolicySpec, episodes: int = 0) -> Evaluation:
    """Each market's number is the seed of its episodes."""
    return evaluate_all([(spec, instance.market)], episodes or track.episodes, number, Workers(), None, _ENVY_DRAWS)[0]


def _score_market(track: Track, number: int, instance: Instance, spec: PolicySpec) -> dict[str, float | np.ndarray]:
    audit = play_market(track, number, instance, spec, _AUDITED_EPISODES) if number < track.audited_markets else None
    has_gap = not instance.market.dynamics.has_stays  # with stays it is an integer programme, of seconds an episode
    began = time.perf_counter()
    result = play_market(track, number, instance, spec)
    seconds = time.perf_counter() - began
    arrivals = result.arrivals.sum()
    return {
        "rewards": result.totals("reward"),
        "arrivals": arrivals,
        "violations": result["greedy_violations"].sum(),
        "repaired": result.repaired.sum(),
        "seconds": seconds,
        "envy": audit.interval("envy").mean if audit else np.nan,
        "efficiency_gap": audit.interval("efficiency_gap").mean if audit and has_gap else np.nan,
    } | (_lying(instance, spec, number) if number < track.lying_markets else dict.fromkeys(LYING, np.nan))


def _lying(instance: Instance, spec: PolicySpec, seed: int) -> dict[str, float]:
    candidates, _ = plan_search(Counterfactual(spec, instance.market, _LOTTERY_DRAWS), (), ())
    trial = Trial(spec, instance.market, candidates, np.zeros(0), _EPSILON, 0.0, _LOTTERY_DRAWS)
    found = find_equilibrium(Game(trial, _LYING_DRAWS, seed, 0.0))
    return dict(
        zip(LYING, (found.first_gain.mean, found.lying_share, found.change["reward"].mean, 1.0 - found.converged))
    )


def _score(task: _Task) -> Arrays:
    track = task.track
    play_market(track, task.numbers[0], task.instances[0], task.specs[0], 1)  # so that no time goes to loading kernels
    rows = [_score_market(track, *each) for each in zip(task.numbers, task.instances, task.specs)]
    return {measure: np.array([row[measure] for row in rows]) for measure in rows[0]}


def score(
    policies: Mapping[str, PolicyLike],
    tracks: Sequence[Track],
    workers: Workers,
    allow_pickle: bool = False,
    numbers: Sequence[int] | None = None,
) -> dict[str, dict[str, Arrays]]:
    """For each track and policy, each measure's value on each market, or on those in ``numbers``."""
    loaded = {name: preloaded(policy, allow_pickle) for name, policy in policies.items()}
    owners, tasks = [], []
    for track in tracks:
        chosen = range(track.markets) if numbers is None else numbers
        size = _WITH_LYING if track.lying_markets else _MARKETS_IN_A_TASK
        for name, policy in loaded.items():
            for first in range(0, len(chosen), size):
                part = chosen[first : first + size]
                instances = [track.instances()[number] for number in part]
                specs = [adapt(policy, market, None, reward, allow_pickle) for market, reward in instances]
                owners.append((track.name, name))
                tasks.append(_Task(track, part, instances, specs))
    parts: dict[tuple[str, str], list[Arrays]] = {}
    for owner, arrays in zip(owners, workers.map(_score, tasks, "benchmark")):
        parts.setdefault(owner, []).append(arrays)
    results: dict[str, dict[str, Arrays]] = {track.name: {} for track in tracks}
    for (track_name, name), chunks in parts.items():
        results[track_name][name] = {key: np.concatenate([chunk[key] for chunk in chunks]) for key in chunks[0]}
    return results


def hindsight(track: Track) -> Arrays:
    """The hindsight optimum of each episode of each market."""
    rewards = [
        play_market(track, number, instance, adapt("sd-rtb", instance.market, None, instance.reward)).totals(
            "hindsight"
        )
        for number, instance in enumerate(track.instances())
    ]
    return {"rewards": np.array(rewards)}
