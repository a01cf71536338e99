"""Finds out whether a policy that doesn't say so draws inside itself, or remembers, by asking it again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semgym._internal.streams import new_streams
from semgym.policy.player import Player
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.trace import Trace

PROBES = 64  # the fewest periods with arrivals that must be answered alike
_SAME = 1e-4  # the most by which two chances may differ


class Traits(NamedTuple):
    """What decides how a policy's lotteries can be measured."""

    draws_inside: bool  # whether it shows one random outcome rather than the chances
    # Whether its answer depends on anything but the situation and the seed: on what it was asked earlier in the
    # episode, on a draw that it made as the episode began, or on a generator of its own.
    remembers: bool


def settle_traits(player: Player, trace: Trace) -> None:
    """Fill in whichever of ``player.draws_inside`` and ``player.remembers`` is None, from its recorded episodes."""
    if None in (player.draws_inside, player.remembers):
        episodes = [[now for now, _ in periods] for periods in trace.episodes(player.market, player.believed)]
        player.draws_inside, player.remembers = probe(player, episodes, np.random.default_rng(trace.seeds[0]))


def probe(player: Player, episodes: Sequence[list[Situation]], rng: np.random.Generator, least: int = PROBES) -> Traits:
    """Ask about the episodes' periods again and again, until at least ``least`` periods have been answered."""
    busy_periods = sum(bool(now.arrivals.any()) for periods in episodes for now in periods)
    rounds = math.ceil(least / max(busy_periods, 1))

    draws = remembers = False
    for periods in list(episodes) * rounds:
        seed, other_seed = rng.integers(2**63, size=2).tolist()
        streams, other_streams = new_streams(rng, 2 * len(periods) * STREAMS).reshape(2, -1, STREAMS)
        in_order = _answers(player, periods, seed, streams)

        if player.draws_inside is None and not draws:
            draws = _differ(in_order, _answers(player, periods, other_seed, other_streams))
        if player.remembers is None and not remembers:
            alone = [_answers(player, [now], other_seed, each[None])[0] for now, each in zip(periods, streams)]
            remembers = _differ(in_order, alone)

    return Traits(bool(player.draws_inside or draws), bool(player.remembers or remembers))


def _answers(player: Player, periods: list[Situation], seed: int, streams: np.ndarray) -> list[np.ndarray]:
    """The lotteries of the types that came, in a new episode that has only these periods."""
    player.begin_episode(seed)
    lotteries = player.answers(periods, list(streams.copy()))
    return [lottery * (now.arrivals[0, player.graph.edge_type] > 0) for now, lottery in zip(periods, lotteries)]


def _differ(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() > _SAME)
