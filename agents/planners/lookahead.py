"""Plans over sampled futures, after Ahani, Gölz, Procaccia, Teytelboym and Trapp's potentials."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import kernel
from semgym._internal.streams import bits, log_gamma
from semgym.equilibrium.copies import Copies
from semgym.equilibrium.selection import pressure
from semgym.market.belief import expected_so_far
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.planning.flows import Runs, mean_marginal_values
from semgym.planning.horizon import Horizon
from semgym.planning.rents import Plan, StayLaws, edge_prices, step_size, sweep
from semgym.planning.stay_planner import Corrector
from semgym.policy.base import Guarantees
from semgym.simulator.state import ARRIVALS, Params, State, stream_of
from semgym.simulator.stepper import Stepper, next_period

from .priced import PricedPolicy, Pricer

_MOST_PRESSURE = 0.003  # the most that pressure adds to a price; a few futures often value many objects alike
_MOST_KEPT_EDGES = 2_000_000  # in the problems that are kept for later periods and episodes
_SWEEPS_PER_FUTURE = 5  # with stays, on from the plan for the forecast


class _Problem(NamedTuple):
    """The flow problem of a future, in which each stage's agents and units are their own types and objects."""

    copies: Copies  # the market of those types and objects
    runs: Runs  # each agent may take any edge of her type
    groups: np.ndarray  # for each stage and each type that can come, the type's first edge


class Lookahead(PricedPolicy):
    """Breaks ties by what each object is worth in 16 sampled futures. Greedy and envy-free.

    Equal values are told apart by SEM's pressure. The futures count as the policy's forecast, so its lotteries are
    the exact chances given those futures.
    """

    guarantees = Guarantees(greedy=True, reads_history=True)
    futures = 16
    plans_stays = True

    def prepare(self) -> None:
        super().prepare()
        market = self.order.market

        # Futures hold only the types that can come, so that a type which is merely reported changes no draw.
        can_come = market.mix.any(0)
        self._coming = np.flatnonzero(can_come) if can_come.any() else np.zeros(1, int)  # a market needs a type
        self._stepper = Stepper(_with_only(market, self._coming), self.futures)

        self._keys: dict[int, int] = {}  # for each slot, the seed of its episode's futures
        self._problems: dict[bytes, _Problem] = {}

    def begin_episode(self, slot: int) -> None:
        self._keys[slot] = int(bits(self.streams, 0))

    def _sample(self, period: int, arrivals: np.ndarray, later_stages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(futures, stages, types that can come) arrivals and (futures, stages, X) new units, after this period.

        ``later_stages`` has the stage of each later period to draw.
        """
        market = self.order.market

        # Under a hidden mix, each type's tilt has a gamma posterior.
        shape = rate = np.zeros(0)
        if len(market.mix_prior):
            arrived, counts = self.seen(period, arrivals)
            shape = (market.mix_prior + self.order.of_types(arrived))[self._coming]
            rate = market.mix_prior[self._coming] + expected_so_far(market.mix[:, self._coming], counts)

        if self.slot not in self._keys:
            self.begin_episode(self.slot)
        seeds = np.random.SeedSequence([self._keys[self.slot], period])
        state = self._stepper.state
        state.streams[:] = seeds.generate_state(len(state.streams), np.uint64)
        return _draw_futures(self._stepper.params, state, period, shape, rate, later_stages)

    def corrector(self, period: int, arrivals: np.ndarray) -> Corrector:
        """With stays, each future has a plan of its own, and their mean prices take the place of the forecast's."""
        graph = self.order.market.graph

        def corrections(horizon: Horizon, stays: StayLaws, plan: Plan) -> np.ndarray:
            stages = len(horizon.lags)
            agents, units = self._sample(period, arrivals, 1 + np.repeat(np.arange(stages), horizon.lengths))
            later_arrivals = np.zeros((self.futures, stages, graph.types))
            later_arrivals[..., self._coming] = agents[:, 1:]
            rooms = plan.room + (units[:, 1:] - horizon.inflow).cumsum(1)
            return _mean_price_change(graph, self.gains, self.greedy, stays, plan, later_arrivals, rooms)

        return corrections

    def _problem(self, arriving: np.ndarray) -> _Problem:
        """The problem for ``arriving`` (stages, X), which marks where units can arrive."""
        key = arriving.tobytes()
        if key not in self._problems:
            copies = Copies(self.order.market.graph, arriving)
            graph = copies.graph
            bounds = graph.type_edges
            runs = Runs(
                target=graph.edge_object,
                worth=copies.spread(self.gains),
                start=bounds[graph.edge_type],
                stop=bounds[graph.edge_type + 1],
            )
            first_edges = bounds[:-1].reshape(len(arriving), -1)

            if len(self._problems) * len(runs.target) > _MOST_KEPT_EDGES:
                self._problems = {}
            self._problems[key] = _Problem(copies, runs, groups=first_edges[:, self._coming].ravel())
        return self._problems[key]

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        market = self.order.market
        new_units = self.order.of_objects(self.units_ahead(period, np.zeros_like(market.supply)))
        agents, units = self._sample(period, arrivals, market.dynamics.later_stages(market.periods - period - 1))
        copies, runs, groups = self._problem(new_units > 0)

        sizes = agents.reshape(self.futures, -1)
        stocks = np.full((self.futures, copies.graph.objects + 1), np.inf)  # the outside option never runs out
        later_arrivals = np.zeros(len(market.types))
        later_arrivals[self._coming] = agents.sum((0, 1))

        def prices(stock: np.ndarray) -> np.ndarray:
            units[:, 0] = stock
            stocks[:, :-1] = copies.units(units)
            values = copies.in_hand(mean_marginal_values(runs, groups, sizes, stocks))
            pressures = pressure(market.graph, later_arrivals, stock + new_units.sum(0))
            return values + _MOST_PRESSURE * pressures / (pressures.max() or 1)

        return prices


class UnconstrainedLookahead(Lookahead):
    """Prices objects by 16 sampled futures, and may refuse an arrival or give her less than her best in stock."""

    greedy = False
    guarantees = Guarantees(greedy=False, reads_history=True)


class Lookahead256(Lookahead):
    """Breaks ties by what each object is worth in 256 sampled futures. Greedy and envy-free."""

    guarantees = Lookahead.guarantees
    futures = 256


class UnconstrainedLookahead256(UnconstrainedLookahead):
    """Prices objects by 256 sampled futures, and may refuse an arrival or give her less than her best in stock."""

    guarantees = UnconstrainedLookahead.guarantees
    futures = 256


def _with_only(market: Market, types: np.ndarray) -> Market:
    """The market of just these types. It has no stays, because nobody is placed in a sampled future."""
    return replace(
        market,
        types=tuple(market.types[k] for k in types),
        rankings=tuple(market.rankings[k] for k in types),
        weights=market.weights[:, types],
        stays=None,
    )


@kernel
def _draw_futures(
    params: Params, state: State, period: int, shape: np.ndarray, rate: np.ndarray, later_stages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each future has its own hidden mix, drawn from the posterior whose gamma laws have this shape and rate."""
    futures, types = state.waiting.shape
    stages = 1 + (later_stages[-1] if len(later_stages) else 0)
    agents = np.zeros((futures, stages, types))
    units = np.zeros((futures, stages, len(params.supply)))

    for i in range(futures):
        for k in range(len(shape)):
            state.log_tilt[i, k] = log_gamma(state.streams, stream_of(i, ARRIVALS), shape[k]) - math.log(rate[k])
        state.period[i] = period
        for x in range(len(params.supply)):
            state.supply[i, x] = 0

        # The supply is emptied after every period, so what it then holds is that period's new units.
        for stage in later_stages:
            next_period(params, state, i)
            for k in range(types):
                agents[i, stage, k] += state.waiting[i, k]
            for x in range(len(params.supply)):
                units[i, stage, x] += state.supply[i, x]
                state.supply[i, x] = 0
    return agents, units


@kernel
def _mean_price_change(
    graph: Graph, gains: np.ndarray, greedy: bool, stays: StayLaws, plan: Plan, arrivals: np.ndarray, rooms: np.ndarray
) -> np.ndarray:
    """(E,) how far the prices move, on average, when the settled ``plan`` is swept on with each future's numbers."""
    change = -edge_prices(graph, stays, plan)
    for i in range(len(arrivals)):
        future = Plan(
            arrivals[i], rooms[i], plan.order, plan.asked.copy(), plan.free, plan.open, plan.slope, plan.rent.copy()
        )
        for done in range(_SWEEPS_PER_FUTURE):
            sweep(graph, gains, greedy, stays, future, step_size(done + 1))

        prices = edge_prices(graph, stays, future)
        for e in range(len(change)):
            change[e] += prices[e] / len(arrivals)
    return change
