"""SemGym/PostedPrice-v0."""

import numpy as np
from gymnasium import spaces

from semgym._internal.compiler.jit import direct, kernel
from semgym.envs.features import PeriodFeatures, flat_space
from semgym.envs.interface import Info, PeriodInterface
from semgym.envs.period import PeriodEnv
from semgym.equilibrium.spot import posted_lottery
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.simulator.state import State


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
    """An env in which each step is one period, and the action is a price for each object that only breaks ties.

    Every action gives a greedy and envy-free allocation. A *class* is a set of objects that an agent likes equally. The
    equilibrium fixes each arrival's probability of getting each of her classes, and neither the forecast nor the action
    can change those probabilities. Among the allocations that have those probabilities, the env chooses the allocation
    with the lowest total price.

    Observation: a float32 vector with the following parts. ``semgym.envs.features`` gives the details and the scaling.

    - The current period divided by T.
    - The number of arrivals, divided by the number in the busiest period.
    - Each object's free units.
    - The arrivals' *claims* on each object. Each arrival spreads a claim of one unit over the objects that she wants.
    - If the market has a hidden mix (the types' shares differ between episodes), how far the claims so far exceed the
      forecast.
    - If the market has stays (agents leave and return their units), the units in use and the units expected back.

    Action: an (X,) array of prices in [-1, 1]. Prices outside that range are clipped. NaN, infinity or a wrong shape
    raises ``InputError`` and leaves the env unchanged.

    Reward: the sum of the rewards of the period's arrivals. The episode terminates after T steps.

    Info: ``assignment`` is a (K, X+1) array of how many agents of each type got each object, with the unplaced agents
    in the last column. ``repaired`` is the number of prices that were clipped.

    Arguments: the same as for ``Matching-v0``.
    """

    interface_class = PostedPriceInterface
