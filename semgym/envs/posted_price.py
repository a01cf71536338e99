"""SemGym/PostedPrice-v0."""

import numpy as np
from gymnasium import spaces

from semgym.envs.features import PeriodFeatures, flat_space
from semgym.envs.interface import Info, PeriodInterface
from semgym.envs.period import PeriodEnv
from semgym.episodes.state import State
from semgym.equilibrium.spot import posted_lottery
from semgym.jit import direct, kernel
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward


class PostedPriceInterface(PeriodInterface):
    """Shows the period's flat features, and reads a price for each object."""

    greedy = True
    info_types = {"repaired": np.int64}

    def __init__(self, market: Market, believed: Market, reward: Reward) -> None:
        super().__init__(market, believed, reward)
        self.reads_history = market.mix_concentration is not None
        self._features = PeriodFeatures(market, believed)

    def observation_space(self) -> spaces.Box:
        return flat_space(self._features.size)

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, (self.graph.objects,), np.float32)

    def observe(self, state: State) -> np.ndarray:
        return self._features.of(state)

    def decode(self, state: State, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        lotteries = np.empty((len(actions), len(self.utility)))
        clipped = np.zeros(len(actions), np.int64)
        _read_prices(self.graph, actions, state.waiting, state.supply, lotteries, clipped)
        return lotteries, {"repaired": clipped}


@direct
@kernel
def _read_prices(
    graph: Graph, prices: np.ndarray, arrivals: np.ndarray, supply: np.ndarray, lotteries: np.ndarray,
    clipped: np.ndarray,
) -> None:  # fmt: skip
    for i in range(len(prices)):
        for x in range(graph.objects):
            clipped[i] += abs(prices[i, x]) > 1.0
            prices[i, x] = min(max(prices[i, x], -1.0), 1.0)

        lottery = posted_lottery(graph, arrivals[i], supply[i], prices[i])
        for e in range(len(lottery)):
            lotteries[i, e] = lottery[e]


class PostedPriceEnv(PeriodEnv):
    """One step is one period, and the action only breaks ties. Every action is greedy and envy-free.

    The period's arrivals get the equilibrium's chance of each of their classes, which no forecast or action changes.
    Among the allocations that give those chances, the env takes the one of least total posted price.

    Observation: a float32 vector. Period / T; arrivals over the busiest period's; each object's supply; the
    arrivals' claims on each object; and, where the market has a hidden mix, how far the claims so far exceed the
    forecast. With stays, the units in use and those expected back. See ``semgym.envs.features``.

    Action: (X,) prices in [-1, 1]. Others are clipped. NaN, infinity or a wrong shape raises ``InputError`` and
    changes nothing.

    Reward: the sum over the period's arrivals. The episode terminates after T steps.

    Info: ``assignment``, the (K, X+1) counts, and ``repaired``, how many prices were clipped.

    Arguments: as for ``Matching-v0``.
    """

    interface_class = PostedPriceInterface
