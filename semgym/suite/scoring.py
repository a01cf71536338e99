"""Plays one policy on a track's markets."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from semgym.errors import ResultWarning
from semgym.evaluation.evaluate import Evaluation, evaluate_all
from semgym.families.arrays import Instance
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.nash import Game, find_equilibrium
from semgym.incentives.plan import plan_search
from semgym.incentives.trials import Trial
from semgym.parallel import Arrays, Workers
from semgym.players.find_env import EnvDefaults
from semgym.players.setting import Setting
from semgym.players.spec import PolicySpec, adapt, preloaded
from semgym.policy.protocol import Model, PolicyLike
from semgym.suite.tracks import Track

_AUDITED_EPISODES = 2
_ENVY_DRAWS = 200
_MARKETS_IN_A_TASK = 10
_MARKETS_IN_A_LYING_TASK = 2
_PRACTICE_SEED = 2**32  # no test market has this number

_LYING = ("lying_gain", "lying_share", "lying_change", "unsettled", "only_own_types")
_LYING_DRAWS = 60
_LOTTERY_DRAWS = 20
_EPSILON = 0.02


class Scores(NamedTuple):
    """What ``score`` found, each by track and then by policy."""

    results: dict[str, dict[str, Arrays]]  # each measure's value on each market
    settings: dict[str, dict[str, Setting]]


class _Entry(NamedTuple):
    """One policy on one market."""

    number: int  # the market's, which is also the seed of its episodes
    instance: Instance
    spec: PolicySpec
    lying_spec: PolicySpec | None = None  # where the market is searched for lies


class _Task(NamedTuple):
    track: Track
    practice: _Entry  # on a training market, so that it shows the policy nothing that is scored
    entries: list[_Entry]


_Padding = tuple[int, int] | None
_Enter = Callable[[int, Instance, _Padding], _Entry]  # adapts one policy to a market, given its number


def score(
    policies: Mapping[str, PolicyLike],
    tracks: Sequence[Track],
    workers: Workers,
    allow_pickle: bool = False,
    numbers: Sequence[int] | None = None,
) -> Scores:
    """Play each policy on each track's markets, or on those in ``numbers``."""
    loaded = {name: preloaded(policy, allow_pickle) for name, policy in policies.items()}
    tasks = {
        (track.name, name): _tasks(
            track, name, policy, allow_pickle, range(track.markets) if numbers is None else numbers
        )
        for track in tracks
        for name, policy in loaded.items()
    }
    done = iter(workers.map(_run, [task for group in tasks.values() for task in group], "benchmark"))

    scores = Scores(defaultdict(dict), defaultdict(dict))
    for (track_name, name), group in tasks.items():
        parts = [next(done) for _ in group]
        scores.results[track_name][name] = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        scores.settings[track_name][name] = group[0].entries[0].spec.setting
    return scores


def hindsight(track: Track) -> Arrays:
    """The hindsight optimum of each episode of each market."""
    rewards = []
    for number, instance in enumerate(track.instances()):
        entry = _Entry(number, instance, adapt("sd-rtb", instance.market, None, instance.reward))
        rewards.append(_play(entry, track.episodes).totals("hindsight"))
    return {"rewards": np.array(rewards)}


def _tasks(track: Track, name: str, policy: Model, allow_pickle: bool, numbers: Sequence[int]) -> list[_Task]:
    def enter(number: int, instance: Instance, padding: _Padding) -> _Entry:
        defaults = EnvDefaults(track.greedy, padding)
        return _Entry(number, instance, adapt(policy, instance.market, None, instance.reward, allow_pickle, defaults))

    practice_market = track.practice_market()
    padding = _scoring_padding(track, name, practice_market, enter)
    practice = enter(_PRACTICE_SEED, practice_market, padding)
    entries = [enter(number, track.instances()[number], padding) for number in numbers]

    if track.lying_markets:
        # A lie is one more type, for which the padding has no room. Only a policy that can't do without keeps it.
        wider = practice_market._replace(market=practice_market.market.with_types([((),)]))
        if practice.spec.setting.padding is None or _plays_cleanly(enter, wider, None):
            padding = None
        for i, (number, instance, *_) in enumerate(entries):
            if number < track.lying_markets:
                entries[i] = entries[i]._replace(lying_spec=enter(number, instance, padding).spec)

    size = _MARKETS_IN_A_LYING_TASK if track.lying_markets else _MARKETS_IN_A_TASK
    return [_Task(track, practice, entries[first : first + size]) for first in range(0, len(entries), size)]


def _scoring_padding(track: Track, name: str, practice_market: Instance, enter: _Enter) -> _Padding:
    """The padding that ``Graph-v0`` has on the track's family, unless the policy was written for none."""
    padded, unpadded = (enter(_PRACTICE_SEED, practice_market, each).spec.setting for each in (track.padding, None))
    if padded == unpadded:  # the policy has its own padding, or its env has none
        return track.padding
    if _plays_cleanly(enter, practice_market, track.padding) or not _plays_cleanly(enter, practice_market, None):
        return track.padding

    warnings.warn(
        f"{name} fails on the padded observations of the track {track.name}, so it is scored without padding. "
        "To say which padding it needs, give its env as Model(policy, env=gymnasium.make(...)).",
        ResultWarning,
        stacklevel=2,
    )
    return None


def _plays_cleanly(enter: _Enter, instance: Instance, padding: _Padding) -> bool:
    try:
        return not _play(enter(_PRACTICE_SEED, instance, padding), 1).repaired.any()
    except Exception:  # a policy may meet a table of another shape with any error
        return False


def _play(entry: _Entry, episodes: int) -> Evaluation:
    (result,) = evaluate_all(
        [(entry.spec, entry.instance.market)], episodes, entry.number, Workers(), None, _ENVY_DRAWS
    )
    return result


def _run(task: _Task) -> Arrays:
    _play(task.practice, 1)  # so that no time is charged for loading kernels
    rows = [_score_market(task.track, entry) for entry in task.entries]
    return {measure: np.array([row[measure] for row in rows]) for measure in rows[0]}


def _score_market(track: Track, entry: _Entry) -> dict[str, float | np.ndarray]:
    # Scoring comes before the audits, which would show a policy that learns as it plays the same episodes.
    began = time.perf_counter()
    result = _play(entry, track.episodes)
    seconds = time.perf_counter() - began

    scores = {
        "rewards": result.totals("reward"),
        "arrivals": result.arrivals.sum(),
        "violations": result["greedy_violations"].sum(),
        "repaired": result.repaired.sum(),
        "seconds": seconds,
        **dict.fromkeys(("envy", "efficiency_gap", *_LYING), np.nan),
    }

    if entry.number < track.audited_markets:
        audit = _play(entry, _AUDITED_EPISODES)
        scores["envy"] = audit.interval("envy").mean
        if not entry.instance.market.dynamics.has_stays:  # with stays it is an integer programme of seconds an episode
            scores["efficiency_gap"] = audit.interval("efficiency_gap").mean

    return scores | (_lying(entry, entry.lying_spec) if entry.lying_spec else {})


def _lying(entry: _Entry, spec: PolicySpec) -> dict[str, float]:
    market = entry.instance.market
    what_if = Counterfactual(spec, market, _LOTTERY_DRAWS)
    cells, _ = plan_search(what_if, (), ())

    trial = Trial(spec, market, cells, np.zeros(0), _EPSILON, 0.0, _LOTTERY_DRAWS)
    found = find_equilibrium(Game(trial, _LYING_DRAWS, entry.number, 0.0))
    return {
        "lying_gain": found.first_gain.mean,
        "lying_share": found.lying_share,
        "lying_change": found.change["reward"].mean,
        "unsettled": float(not found.converged),
        "only_own_types": float(not what_if.takes_any_report),
    }
