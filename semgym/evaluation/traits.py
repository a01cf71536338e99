"""Finds out whether a policy that doesn't say so draws inside itself, or remembers, by asking it again."""

import numpy as np

from semgym.envs.world import STREAMS
from semgym.evaluation.trace import Trace
from semgym.policy.players import Player
from semgym.policy.situation import Situation
from semgym.streams import new_streams

_PROBES = 64  # the fewest periods with arrivals that must be answered alike
_SAME = 1e-4


def settle_traits(player: Player, trace: Trace) -> None:
    """Fill in whichever of ``player.draws_inside`` and ``player.remembers`` is None."""
    if player.draws_inside is not None and player.remembers is not None:
        return
    episodes = [[now for now, _ in periods] for periods in trace.episodes(player.market, player.believed)]
    asked = sum(bool(now.arrivals.any()) for periods in episodes for now in periods)
    rng = np.random.default_rng(trace.seeds[0])
    draws = False
    remembers = False
    for periods in episodes * -(-_PROBES // max(asked, 1)):
        key, other_key = rng.integers(2**63, size=2).tolist()
        streams = new_streams(rng, STREAMS)
        in_order = _answers(player, periods, key, streams)
        draws = draws or _differ(in_order, _answers(player, periods, other_key, streams))
        remembers = remembers or _differ(in_order, [_answers(player, [now], key, streams)[0] for now in periods])
        if draws:  # chance then hides any memory
            break
    if player.draws_inside is None:
        player.draws_inside = draws
    if player.remembers is None:
        player.remembers = remembers or draws


def _answers(player: Player, periods: list[Situation], key: int, streams: np.ndarray) -> list[np.ndarray]:
    player.begin_episode(key)
    edge_type = player.graph.edge_type
    return [player.lotteries(now, streams.copy())[0][0] * (now.arrivals[0, edge_type] > 0) for now in periods]


def _differ(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() > _SAME)
