"""One trained network for any market."""

from functools import cache
from pathlib import Path

import numpy as np

from semgym.envs.outlook import Forecaster, look_ahead
from semgym.errors import InputError
from semgym.market.belief import plausible_mixes
from semgym.market.files import MarketLike
from semgym.market.rewards import Reward
from semgym.networks.prices import PriceNetwork
from semgym.policy.base import Guarantees
from semgym.policy.saved import SavedAgent, load_agent
from semgym.storage import PathLike

from .pretrained import shipped_path
from .priced import PricedPolicy, Pricer


@cache
def _shipped(path: Path) -> SavedAgent:
    return load_agent(path)


class Generalist(PricedPolicy):
    """Breaks ties with prices from a shipped network that plays any market. Greedy and envy-free.

    ``agent`` puts a graph agent of your own, or its path, in the shipped one's place.
    """

    draws_inside = False
    guarantees = Guarantees(greedy=True, reads_history=True)
    shipped_name = "generalist"

    def __init__(
        self,
        market: MarketLike,
        forecast: MarketLike | None = None,
        seed: int | None = 0,
        reward: Reward = "rank",
        agent: SavedAgent | PathLike | None = None,
    ) -> None:
        if not isinstance(agent, SavedAgent):
            agent = self.shipped() if agent is None else load_agent(agent)
        if not isinstance(agent.network, PriceNetwork):
            raise InputError(f"the agent must be a graph agent, and this one trained with {agent.algo}.")
        self.network = agent.network
        super().__init__(market, forecast, seed, reward)

    @classmethod
    def shipped(cls) -> SavedAgent:
        """The shipped agent itself, which plays ``Graph-v0``."""
        return _shipped(shipped_path(cls.shipped_name))

    def prepare(self) -> None:
        super().prepare()
        self._forecaster = Forecaster(self.order.market)

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """The network knows only forecasts that are right, so under a hidden mix it prices several and averages."""
        market = self.order.market
        arrived, counts = self.seen(period, arrivals)
        arrived = self.order.of_types(arrived)
        occupants = map(self.order.of_objects, self.occupants(period))
        expected = self._forecaster.after(arrived, counts, *occupants)
        forecasts = [expected._replace(mix=mix) for mix in plausible_mixes(market, arrived, expected.mix)]
        nobody_waiting = np.zeros(0, np.int64)

        def prices(stock: np.ndarray) -> np.ndarray:
            outlooks = (look_ahead(forecast, nobody_waiting, stock.sum()) for forecast in forecasts)
            total = sum(self.network.prices(market.graph, self.gains, stock, outlook) for outlook in outlooks)
            return np.divide(total, len(forecasts))

        return prices


class UnconstrainedGeneralist(Generalist):
    """A shipped network for any market that may refuse an arrival, or give her less than her best in stock."""

    greedy = False
    draws_inside = False
    guarantees = Guarantees(greedy=False, reads_history=True)
    shipped_name = "generalist-unconstrained"
