"""Plays one policy on a track's markets."""

import hashlib
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.interpreter import compiled_only
from semgym._internal.parallel import Arrays, Workers
from semgym.errors import InputError, ResultWarning
from semgym.evaluation.envy import envy_totals
from semgym.evaluation.evaluate import evaluate_all
from semgym.evaluation.histories import evaluate_on_history
from semgym.evaluation.optima.history import hindsight_rewards
from semgym.evaluation.optima.luck import luck
from semgym.evaluation.results import Evaluation
from semgym.market.families.arrays import Instance
from semgym.market.forecast import load_forecast
from semgym.market.rewards import edge_utility
from semgym.policy.adapters.find_env import EnvDefaults
from semgym.policy.history_player import adapt_to_history
from semgym.policy.protocol import Model, PolicyLike
from semgym.policy.setting import Setting
from semgym.policy.spec import PolicySpec, adapt, preloaded
from semgym.suite.boards import BOARDS, FLOOR, GREEDY, HINDSIGHT
from semgym.suite.lying import LYING_MEASURES, lying_scores
from semgym.suite.tracks import HistoryTrack, Padding, Track

_AUDITED_EPISODES = 2
_MARKETS_IN_A_TASK = 10
_MARKETS_IN_A_LYING_TASK = 2
_PRACTICE_SEED = 2**32  # no test market has this number

# What only some markets or some tracks have. ``luck_BOARD`` is the episodes' luck, by that board's exact optimum.
_OPTIONAL = ("envy", "mean_envy", "efficiency_gap", *(f"luck_{board}" for board in BOARDS), *LYING_MEASURES)


class Scores(NamedTuple):
    """What ``score`` found, each by track and then by policy."""

    results: dict[str, dict[str, Arrays]]  # each measure's value on each market
    settings: dict[str, dict[str, Setting]]


class _Pairing(NamedTuple):
    """One policy on one market."""

    number: int  # the market's, which is also the seed of its episodes
    instance: Instance
    spec: PolicySpec
    lying_spec: PolicySpec | None = None  # where the market is searched for lies
    checksum: float | None = None  # of the episodes that the stored baselines played


class _Task(NamedTuple):
    track: Track
    practice: _Pairing | None  # shows the policy no episode that is scored
    pairings: list[_Pairing]


_Pair = Callable[[int, Instance, Padding], _Pairing]  # adapts one policy to a market, given its number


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
        if not isinstance(track, HistoryTrack)
        for name, policy in loaded.items()
    }
    done = iter(workers.map(_run, [task for group in tasks.values() for task in group], "benchmark"))

    scores = Scores(defaultdict(dict), defaultdict(dict))
    for (track_name, name), group in tasks.items():
        parts = [next(done) for _ in group]
        scores.results[track_name][name] = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        scores.settings[track_name][name] = group[0].pairings[0].spec.setting

    for track, (name, policy) in product(tracks, loaded.items()):
        if isinstance(track, HistoryTrack):
            found = _score_history(track, policy, workers, allow_pickle)
            scores.results[track.name][name], scores.settings[track.name][name] = found
    return scores


def _score_history(track: HistoryTrack, policy: Model, workers: Workers, allow_pickle: bool) -> tuple[Arrays, Setting]:
    """Every block is given the mean number of arrivals, so that a mean over the blocks is that of the whole history."""
    past, history = track.past_and_future()
    entry = adapt_to_history(policy, history, past, "rank", allow_pickle)
    began = time.perf_counter()
    (result,) = evaluate_on_history([entry], track.episodes, 0, workers)
    seconds = time.perf_counter() - began

    rewards = result.by_block("reward").T
    shared_out = {"arrivals": result.arrivals.sum(), "repaired": result.repaired.sum(), "seconds": seconds}
    scores = {name: np.full(len(rewards), total / len(rewards)) for name, total in shared_out.items()}
    scores |= {name: np.full(len(rewards), np.nan) for name in _OPTIONAL}
    scores |= {"rewards": rewards, "violations": result.by_block("greedy_violations").sum(0)}
    return {name: values[: track.markets] for name, values in scores.items()}, entry.setting


def hindsight(track: Track) -> Arrays:
    """The hindsight optimum of each episode of each market, and the checksum of each market's episodes."""
    if isinstance(track, HistoryTrack):
        history = track.past_and_future()[1]
        best = np.bincount(history.blocks, hindsight_rewards(history, "rank"))[: track.markets]
        return {"rewards": np.tile(best[:, None], track.episodes)}

    rewards = []
    checksums = []
    for number, instance in enumerate(track.instances()):
        result = _play(_Pairing(number, instance, adapt(FLOOR, instance.market, None, instance.reward)), track.episodes)
        rewards.append(result.totals(HINDSIGHT))
        checksums.append(checksum(result))
    return {"rewards": np.array(rewards), "checksum": np.array(checksums)}


def _tasks(track: Track, name: str, policy: Model, allow_pickle: bool, numbers: Sequence[int]) -> list[_Task]:
    specs: dict[tuple[int, Padding], tuple[Instance, PolicySpec]] = {}  # the blocks of one market share a spec

    def pair(number: int, instance: Instance, padding: Padding) -> _Pairing:
        key = id(instance), padding
        if key not in specs:
            defaults = EnvDefaults(track.greedy, padding)
            forecast = load_forecast(track.forecast, instance.market)
            specs[key] = instance, adapt(policy, instance.market, forecast, instance.reward, allow_pickle, defaults)
        return _Pairing(number, *specs[key])

    practice_market = track.practice_market()
    padding = _scoring_padding(track, name, practice_market, pair) if practice_market else track.padding
    practice = pair(_PRACTICE_SEED, practice_market, padding) if practice_market else None

    instances = track.instances()
    pairings = [pair(number, instances[number], padding) for number in numbers]
    if (checksums := track.stored().get(HINDSIGHT, {}).get("checksum")) is not None:
        pairings = [pairing._replace(checksum=checksums.item(pairing.number)) for pairing in pairings]

    if track.lying_markets and practice:
        # A lie is one more type, for which the padding has no room. Only a policy that can't do without keeps it.
        wider = practice.instance._replace(market=practice.instance.market.with_types([((),)]))
        if practice.spec.setting.padding is None or _plays_cleanly(pair, wider, None):
            padding = None
        for i, (number, instance, *_) in enumerate(pairings):
            if number < track.lying_markets:
                pairings[i] = pairings[i]._replace(lying_spec=pair(number, instance, padding).spec)

    size = _MARKETS_IN_A_LYING_TASK if track.lying_markets else _MARKETS_IN_A_TASK
    return [_Task(track, practice, pairings[first : first + size]) for first in range(0, len(pairings), size)]


def _scoring_padding(track: Track, name: str, practice_market: Instance, pair: _Pair) -> Padding:
    """The padding that ``Graph-v0`` has on the track's family, unless the policy was written for none."""
    padded, unpadded = (pair(_PRACTICE_SEED, practice_market, each).spec.setting for each in (track.padding, None))
    if padded == unpadded:  # the policy has its own padding, or its env has none
        return track.padding
    if _plays_cleanly(pair, practice_market, track.padding) or not _plays_cleanly(pair, practice_market, None):
        return track.padding

    warnings.warn(
        f"{name} fails on the padded observations of the track {track.name}, so it is scored without padding. "
        "To say which padding it needs, give its env as Model(policy, env=gymnasium.make(...)).",
        ResultWarning,
        stacklevel=2,
    )
    return None


def _plays_cleanly(pair: _Pair, instance: Instance, padding: Padding) -> bool:
    try:
        return not _play(pair(_PRACTICE_SEED, instance, padding), 1).repaired.any()
    except Exception:  # a policy may meet a table of another shape with any error
        return False


def _play(pairing: _Pairing, episodes: int) -> Evaluation:
    (result,) = evaluate_all([(pairing.spec, pairing.instance.market)], episodes, pairing.number, Workers())
    return result


def _run(task: _Task) -> Arrays:
    # The times are published, so they include neither plain Python nor the loading of kernels.
    with compiled_only():
        if task.practice:
            _play(task.practice, 1)
        rows = [_score_market(task.track, pairing) for pairing in task.pairings]
    return {measure: np.array([row[measure] for row in rows]) for measure in rows[0]}


def _score_market(track: Track, pairing: _Pairing) -> dict[str, float | np.ndarray]:
    # Scoring comes before the audits, which would show a policy that learns as it plays the same episodes.
    began = time.perf_counter()
    result = _play(pairing, track.episodes)
    seconds = time.perf_counter() - began
    if pairing.checksum is not None:
        require_same_episodes(result, pairing.checksum, track.name, pairing.number)

    scores = {
        "rewards": result.totals("reward"),
        "arrivals": result.arrivals.sum(),
        "violations": result["greedy_violations"].sum(),
        "repaired": result.repaired.sum(),
        "seconds": seconds,
        **dict.fromkeys(_OPTIONAL, np.nan),
    }

    market, reward = pairing.instance
    utility = edge_utility(market, reward)
    for board in track.exact_boards:
        scores[f"luck_{board}"] = sum(luck(market, trace, utility, board == GREEDY).sum() for trace in result.traces)

    if pairing.number < track.audited_markets:
        scores |= _audits(pairing, track.envy_draws)
    if pairing.lying_spec:
        scores |= lying_scores(pairing.lying_spec, market, pairing.number)
    return scores


def _audits(pairing: _Pairing, envy_draws: int) -> dict[str, float]:
    market = pairing.instance.market
    audit = _play(pairing, _AUDITED_EPISODES)
    (trace,) = audit.traces
    worst, summed = envy_totals(market, trace, pairing.spec.player(market, trace.seeds.item(0)), envy_draws)

    scores = {"envy": worst.mean(), "mean_envy": summed.sum() / max(audit.arrivals.sum(), 1)}
    if not market.dynamics.has_stays:  # with stays it is an integer programme of seconds an episode
        scores["efficiency_gap"] = audit.interval("efficiency_gap").mean
    return scores


_BYTES = 6  # so that a float holds the checksum exactly, like every other stored measure


def checksum(result: Evaluation) -> float:
    """A digest of the market's edges and rewards, and of each episode's arrivals, stays and inflow."""
    market = result.market
    graph = market.graph
    rewards = np.rint(edge_utility(market, result.spec.reward) * 1e6)
    parts = [graph.first_edge, graph.edge_object, market.supply, rewards]

    for trace in result.traces:
        # Which edge an arrival took is the policy's doing, so only her type counts.
        episode, period, edge, count = trace.placed.T
        cells = (episode * market.periods + period) * graph.types + graph.edge_type[edge]
        distinct, cell_of_row = np.unique(cells, return_inverse=True)
        parts += [distinct, np.bincount(cell_of_row, count, len(distinct)), trace.inflow]
        if trace.lengths is not None:
            parts.append(trace.lengths)

    digest = hashlib.blake2b(digest_size=_BYTES)
    for part in parts:
        digest.update(part.astype("<i8").tobytes())
    return float(int.from_bytes(digest.digest()))


def require_same_episodes(result: Evaluation, stored: float, track: str, number: int) -> None:
    if checksum(result) != stored:
        raise InputError(
            f"the episodes that {result.spec.name} met on market {number} of the track {track} aren't those that the "
            "baselines played, so the scores can't be paired. Either the policy's env changes the arrivals or the "
            f"rewards, or NumPy {np.__version__} draws other numbers from a seed than NumPy 2.0 to 2.4 do."
        )
