"""One trained network for any market."""

from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from semgym._internal.storage import PathLike
from semgym.envs.outlook import Forecast, Forecaster, look_ahead
from semgym.errors import InputError
from semgym.market.belief import plausible_mixes
from semgym.market.files import MarketLike
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.planning.availability import availability
from semgym.planning.choices import Choosers
from semgym.planning.flows import Runs
from semgym.policy.base import Guarantees
from semgym.policy.networks.hints import Hinter
from semgym.policy.networks.prices import PriceNetwork
from semgym.policy.saved import SavedAgent, load_agent

from .planners.fluid_check import FluidCheck
from .planners.message_passing import SWEEPS_PER_ARRIVAL, Episode, MessagePassing
from .planners.priced import Pricer
from .pretrained import shipped_path

_MOST_FRESH_OBJECTS = 40  # in a larger market, the network's answer is carried from one arrival to the next
_REFRESH = 0.1  # it then runs again each time that the arrivals still to come have fallen by about this share
_NOBODY_WAITING = np.zeros(0, np.int64)


@cache
def _shipped(path: Path) -> SavedAgent:
    return load_agent(path)


class Generalist(MessagePassing):
    """Breaks ties with prices from a shipped network that plays any market. Greedy and envy-free.

    The network is told what message passing makes of the market. On a large graph it runs only now and then, and in
    between its correction to message passing's prices is carried along. With stays, it corrects a plan's price for each
    type and object. A large batch's placement is checked against the fluid limit.

    ``agent`` puts a graph agent of your own, or its path, in the shipped one's place.
    """

    guarantees = Guarantees(greedy=True, reads_history=True, places_in_order=True)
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
        self.plans_stays = self.network.reads_hints
        super().__init__(market, forecast, seed, reward)

    @classmethod
    def shipped(cls) -> SavedAgent:
        """The shipped agent itself, which plays ``Graph-v1`` and ``Graph-v0``."""
        return _shipped(shipped_path(cls.shipped_name))

    @classmethod
    def needs_forecast(cls, market: Market, reward: Reward) -> bool:
        return True

    def with_reluctance(self, reluctance: float) -> Self:
        """The earlier name of ``with_penalty``."""
        return self.with_penalty(reluctance)

    def prepare(self) -> None:
        super().prepare()
        market = self.order.market
        self._forecaster = Forecaster(market)
        self._hinter = Hinter(market.graph, self.gains, self.network.greedy, self.contour_sets)
        self._fluid_check = FluidCheck(market, self.choices)

        is_large = len(market.objects) > _MOST_FRESH_OBJECTS
        self._carries = is_large and self.network.reads_hints and not self.planner
        self._is_yes_no = bool(np.isin(self.gains[(market.weights.max(0) > 0)[market.graph.edge_type]], (0, 1)).all())
        if self.guarantees:
            self.guarantees = self.guarantees._replace(remembers=self._carries)

        # One correction serves a segment of consecutive periods.
        still_to_come = market.arrivals_per_period[::-1].cumsum()[::-1]
        segment = np.floor(-np.log1p(still_to_come) / _REFRESH) if self._carries else np.arange(market.periods)
        self._segment_end = np.searchsorted(segment, segment, side="right")
        self._corrections: dict[int, list[tuple[int, np.ndarray]]] = {}  # for each slot, each with its period

    def begin_episode(self, slot: int) -> None:
        super().begin_episode(slot)
        self._corrections[slot] = []

    def flow(self, period: int, arrivals: np.ndarray, stock: np.ndarray, runs: Runs, choosers: Choosers) -> np.ndarray:
        if not self.planner:
            flow = super().flow(period, arrivals, stock, runs, choosers)
            if self.penalty:  # it gives up reward on purpose, to commit fewer violations
                return flow
            return self._fluid_check.checked(period, stock, flow)

        # The network knows single arrivals, so it corrects the prices that the period's first would meet.
        outlook = look_ahead(self._forecast(period, arrivals), _NOBODY_WAITING, stock.sum())
        horizon = self.horizon(period, arrivals)
        hints = self._hinter.hints(stock, outlook, horizon)
        corrections = self.network.corrections(self._hinter.graph, self.gains, stock, outlook, hints)
        return self.planner.flow(horizon, stock, runs._replace(worth=runs.worth - corrections), choosers)

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """The network knows only forecasts that are right, so under a hidden mix it prices several and averages."""
        if self._carries:
            return self._carrying_pricer(period, arrivals)

        expected = self._forecast(period, arrivals)
        arrived = self.order.of_types(self.seen(period, arrivals).arrived)
        forecasts = [expected._replace(mix=mix) for mix in plausible_mixes(self.order.market, arrived, expected.mix)]
        return lambda stock: np.divide(sum(self._prices(forecast, stock) for forecast in forecasts), len(forecasts))

    def _carrying_pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        by_messages = super().pricer(period, arrivals)
        earlier = self._corrections.setdefault(self.slot, [])
        while earlier and earlier[-1][0] >= period:
            earlier.pop()

        def prices(stock: np.ndarray) -> np.ndarray:
            uncorrected = by_messages(stock)
            if not earlier or self._segment_end[earlier[-1][0]] <= period:
                forecast = self._forecast(period, arrivals)
                earlier.append((period, self._correction(forecast, stock, 1 - uncorrected)))
            return uncorrected + earlier[-1][1]

        return prices

    def place_episode(self, episode: Episode) -> None:
        """Places a whole episode by message passing's kernel, which hands back control when the network has to run."""
        sweeps = SWEEPS_PER_ARRIVAL if self._carries else 0
        if not self._carries:
            episode.available[:] = 1  # so that message passing adds nothing to a price

        period = self.place_until_choice(episode, 0, 0, sweeps)
        while period < len(episode.types):
            forecast = self._forecaster.after(_NOBODY_WAITING, self.order.market.arrivals_per_period[: period + 1])
            if self._carries:
                later = self.expected_from[period + 1]
                available = availability(self.contour_sets, later, episode.stock, episode.available, sweeps)
                episode.corrections[:] = self._correction(forecast, episode.stock, available)
            else:
                episode.corrections[:] = self._prices(forecast, episode.stock)
            period = self.place_until_choice(episode, period, self._segment_end.item(period), sweeps)

    def _forecast(self, period: int, arrivals: np.ndarray) -> Forecast:
        arrived, counts = self.seen(period, arrivals)
        occupants = map(self.order.of_objects, self.occupants(period))
        return self._forecaster.after(self.order.of_types(arrived), counts, *occupants)

    def _correction(self, forecast: Forecast, stock: np.ndarray, available: np.ndarray) -> np.ndarray:
        """(X,) what is carried, and added to message passing's prices.

        With yes/no preferences message passing is nearly exact, above all for an object that is almost sure to go or to
        stay. A stale correction does harm there, so it is scaled down: by half at even chances, and to 0 at certainty.
        """
        correction = self._prices(forecast, stock, available) - (1 - available)
        return correction * 2 * available * (1 - available) if self._is_yes_no else correction

    def _prices(self, forecast: Forecast, stock: np.ndarray, available: np.ndarray | None = None) -> np.ndarray:
        """(X,) the network's prices. ``available`` is message passing's answer, if that is carried."""
        outlook = look_ahead(forecast, _NOBODY_WAITING, stock.sum())
        hints = self._hinter.hints(stock, outlook, available=available) if self.network.reads_hints else None
        return self.network.prices(self._hinter.graph, self.gains, stock, outlook, hints)


class UnconstrainedGeneralist(Generalist):
    """A shipped network for any market that may refuse an arrival, or give her less than her best in stock."""

    greedy = False
    guarantees = Guarantees(greedy=False, reads_history=True, places_in_order=True)
    shipped_name = "generalist-unconstrained"
