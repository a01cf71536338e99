"""Finds out whether a policy that doesn't say so draws inside itself, or remembers, by asking it again."""

import math

import numpy as np

from semgym._internal.streams import new_streams
from semgym.policy.player import Player
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.trace import Trace

_PROBES = 64  # the fewest periods with arrivals that must be answered alike
_SAME = 1e-4  # the most by which two chances may differ


def settle_traits(player: Player, trace: Trace) -> None:
    """Fill in whichever of ``player.draws_inside`` and ``player.remembers`` is None."""
    if player.draws_inside is not None and player.remembers is not None:
        return

    episodes = [[now for now, _ in periods] for periods in trace.episodes(player.market, player.believed)]
    busy_periods = sum(bool(now.arrivals.any()) for periods in episodes for now in periods)
    rounds = math.ceil(_PROBES / max(busy_periods, 1))

    rng = np.random.default_rng(trace.seeds[0])
    draws = remembers = False
    for periods in episodes * rounds:
        seed, other_seed = rng.integers(2**63, size=2).tolist()
        streams = new_streams(rng, STREAMS)
        in_order = _answers(player, periods, seed, streams)

        draws = _differ(in_order, _answers(player, periods, other_seed, streams))
        if draws:  # chance then hides any memory
            break
        remembers = remembers or _differ(in_order, [_answers(player, [now], seed, streams)[0] for now in periods])

    if player.draws_inside is None:
        player.draws_inside = draws
    if player.remembers is None:
        player.remembers = remembers or draws


def _answers(player: Player, periods: list[Situation], seed: int, streams: np.ndarray) -> list[np.ndarray]:
    """The lotteries of the types that came, in a new episode that has only these periods."""
    player.begin_episode(seed)
    lotteries = player.answers(periods, [streams.copy() for _ in periods])
    return [lottery * (now.arrivals[0, player.graph.edge_type] > 0) for now, lottery in zip(periods, lotteries)]


def _differ(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() > _SAME)
