"""A player gives one period's lotteries for a policy, whichever env it was written for."""

from abc import ABC, abstractmethod

import numpy as np

from semgym.envs.transition import checked_action, place, ration, read_table
from semgym.envs.world import DRAWS, STREAMS, stream_of
from semgym.jit import kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.policy.base import Policy
from semgym.policy.situation import Situation
from semgym.streams import new_streams


class Player(ABC):
    """``streams`` arguments are laid out as in ``envs.world.State``, and only each episode's ``DRAWS`` is used.

    A trait that is None isn't known. ``evaluation.traits`` finds it out.
    """

    wide = False  # whether episodes may run side by side
    greedy = False  # whether it is sure to commit no greedy violation
    draws_inside: bool | None = None  # whether it shows one random outcome rather than the chances
    remembers: bool | None = None  # whether its answer depends on what it was asked earlier in the episode
    watches = True  # whether its answer may depend on who arrived earlier
    queues = False  # whether it serves arrivals in a random order that no report changes

    def __init__(self, market: Market, believed: Market) -> None:
        self.market = market
        self.believed = believed
        self.graph = market.graph

    def begin_episode(self, key: int) -> None:  # noqa: B027
        """Restart the policy's own randomness and memory."""

    def reseed(self, key: int) -> None:  # noqa: B027
        """Restart its randomness within an episode."""

    @abstractmethod
    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(B, E) feasible lotteries, or one draw from them, and (B,) how much had to be repaired."""

    @property
    def repeats_side_by_side(self) -> bool:
        """Whether many draws of one period may be asked for at once."""
        return self.wide

    def is_certain(self, now: Situation) -> bool:
        """Whether every draw here is known to come out the same."""
        return False

    def catch_up(self, now: Situation, rng: np.random.Generator) -> None:
        """Start an episode with fresh randomness, and show the policy the periods before ``now``."""
        self.begin_episode(int(rng.integers(2**63)))
        for earlier in now.earlier():
            self.lotteries(earlier.widened(self.graph.types), new_streams(rng, STREAMS))

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        """(E,) the mean of many draws in a single situation, and the mean repair."""
        streams = new_streams(rng, STREAMS * draws)
        draws = 1 if self.is_certain(now) else draws
        width = max(1, min(draws, 4_000_000 // len(self.graph.edge_type))) if self.repeats_side_by_side else 1
        total = np.zeros(len(self.graph.edge_type))
        repaired = 0.0
        for start in range(0, draws, width):
            stop = min(start + width, draws)
            if self.remembers:
                self.catch_up(now, rng)
            lotteries, repairs = self.lotteries(now.repeat(stop - start), streams[STREAMS * start : STREAMS * stop])
            total += lotteries.sum(0)
            repaired += repairs.sum()
        return total / draws, repaired / draws


@kernel
def place_all(
    graph: Graph, lotteries: np.ndarray, arrivals: np.ndarray, supply: np.ndarray, streams: np.ndarray
) -> np.ndarray:
    """Draw each episode's lotteries, take the units out of ``supply``, and return (B, E) counts."""
    counts = np.zeros(lotteries.shape, np.int64)
    for i in range(len(counts)):
        row = place(graph, lotteries[i], arrivals[i], supply[i], streams, stream_of(i, DRAWS))
        for e in range(len(row)):
            counts[i, e] = row[e]
    return counts


class MechanismPlayer(Player):
    """A ``Policy``, without the dense table in between."""

    def __init__(self, market: Market, policy: Policy) -> None:
        super().__init__(market, policy.believed)
        self._policy = policy
        self.draws_inside = policy.draws_inside
        if policy.contract:
            self.greedy = policy.contract.greedy
            self.remembers = False
            self.watches = policy.contract.watches

    def begin_episode(self, key: int) -> None:
        self.reseed(key)
        self._policy.begin_episode(0)

    def reseed(self, key: int) -> None:
        self._policy.streams[0] = key

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arrivals = now.arrivals[0]
        supply = now.supply[0]
        malformed = 0.0
        self._policy.situations[0] = now
        lottery = self._policy.lottery(now.period, arrivals.copy(), supply.copy())
        if not self._policy.contract:
            table = self.graph.dense(checked_action(lottery, self.graph.edge_type.shape))
            lottery, malformed, _ = read_table(self.graph, table, arrivals)
        repaired = malformed + ration(self.graph, lottery, arrivals, supply)
        return lottery[None], np.array([repaired])

    def mean_lottery(self, now: Situation, rng: np.random.Generator, draws: int) -> tuple[np.ndarray, float]:
        if not self._policy.contract:  # each draw may need its own repair
            return super().mean_lottery(now, rng, draws)
        self._policy.situations[0] = now
        return self._policy.mean_lottery(now.period, now.arrivals[0], now.supply[0], draws), 0.0
