"""Plans over sampled futures, after Ahani, Gölz, Procaccia, Teytelboym and Trapp's potentials."""

import numpy as np

from semgym.envs.world import ARRIVALS, State, World, build_world, new_state, next_period, stream_of
from semgym.equilibrium.copies import Copies
from semgym.equilibrium.selection import pressure
from semgym.jit import kernel
from semgym.market.belief import expected_so_far
from semgym.policy.base import Contract
from semgym.streams import bits, log_gamma

from .hindsight import Runs, mean_marginal_values
from .priced import PricedPolicy, Pricer

_TIES = 0.003  # the most that pressure adds to a price; a few futures often value many objects alike


class Lookahead(PricedPolicy):
    """Breaks ties by what each object is worth in 16 sampled futures. Greedy and envy-free.

    Equal values are told apart by SEM's pressure. The futures are its forecast, so its lotteries are the
    chances given them.
    """

    draws_inside = False
    contract = Contract(greedy=True, watches=True)
    futures = 16

    def prepare(self) -> None:
        super().prepare()
        believed = self.believed
        # Only the types that can come, so that one which is merely reported changes no draw.
        self._coming = np.flatnonzero(believed.mix.any(0))
        world = build_world(believed)
        prior = world.prior[self._coming] if len(world.prior) else world.prior
        self._world = world._replace(
            mix=np.ascontiguousarray(world.mix[:, self._coming]), prior=prior, hazards=world.hazards[:0]
        )
        self._state = new_state(believed, self.futures, len(self._coming), occupied=False)
        self._keys: dict[int, int] = {}
        self._plans: dict[bytes, tuple[Runs, np.ndarray, Copies]] = {}

    def begin_episode(self, slot: int) -> None:
        self._keys[slot] = int(bits(self.streams, 0))

    def _sample(self, period: int, arrivals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(futures, stages, types that can come) arrivals and (futures, stages, X) new units, after this period."""
        if self.slot not in self._keys:
            self.begin_episode(self.slot)
        world, state = self._world, self._state
        seeds = np.random.SeedSequence([self._keys[self.slot], period])
        state.streams[:] = seeds.generate_state(len(state.streams), np.uint64)
        shape = rate = world.prior
        if len(world.prior):
            arrived, counts = self.seen(period, arrivals)
            shape = world.prior + arrived[self._coming]
            rate = world.prior + expected_so_far(world.mix, counts)
        dynamics = self.believed.dynamics
        planned = dynamics.planned(period)
        agents, units = _draw_futures(
            world, state, period, shape, rate, dynamics.later_stages(planned.stop - planned.start)
        )
        if dynamics.has_stays and (occupants := self.occupants(period)):
            # Rounding each object's running total at a random offset gives whole units, as many as expected.
            returns = dynamics.arriving(period, occupants[1]) - dynamics.arriving(period)
            offsets = np.random.default_rng(seeds).random((self.futures, 1, units.shape[2]))
            units[:, 1:] += np.diff(np.floor(dynamics.by_stage(returns).cumsum(0) + offsets), axis=1, prepend=0)
        return agents, units

    def _plan(self, arriving: np.ndarray) -> tuple[Runs, np.ndarray, Copies]:
        """The graph in which each stage's agents and units are their own types and objects."""
        key = arriving.tobytes()
        if key not in self._plans:
            copies = Copies(self.believed.graph, arriving)
            graph = copies.graph
            bounds = copies.graph.type_edges
            runs = Runs(
                graph.edge_object, copies.spread(self.gains), bounds[graph.edge_type], bounds[graph.edge_type + 1]
            )
            self._plans = {} if len(self._plans) * len(runs.target) > 2_000_000 else self._plans
            self._plans[key] = runs, bounds[:-1].reshape(len(arriving), -1)[:, self._coming].ravel(), copies
        return self._plans[key]

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        expected = self.units_ahead(period, 0 * self.market.supply)
        (agents, units) = self._sample(period, arrivals)
        runs, groups, copies = self._plan((expected > 0) | self.believed.dynamics.has_stays)
        sizes = agents.reshape(self.futures, -1)
        stocks = np.full((self.futures, copies.graph.objects + 1), np.inf)

        coming = np.zeros(len(self.believed.types))
        coming[self._coming] = agents.sum((0, 1))

        def prices(stock: np.ndarray) -> np.ndarray:
            units[:, 0] = stock
            stocks[:, :-1] = copies.units(units)
            crowding = pressure(self.believed.graph, coming, stock + expected.sum(0))
            ties = _TIES * crowding / (crowding.max() or 1)
            return copies.in_hand(mean_marginal_values(runs, groups, sizes, stocks)) + ties

        return prices


class UnconstrainedLookahead(Lookahead):
    """Prices objects by 16 sampled futures, and may refuse an arrival or give her less than her best in stock."""

    greedy = False
    draws_inside = False
    contract = Contract(greedy=False, watches=True)

    def pricer(self, period: int, arrivals: np.ndarray) -> Pricer:
        """In its futures a unit that is given never comes back, so with stays it would refuse nearly everybody."""
        prices, share = super().pricer(period, arrivals), self.believed.dynamics.share_away
        return lambda stock: share * prices(stock)


@kernel
def _draw_futures(
    world: World, state: State, period: int, shape: np.ndarray, rate: np.ndarray, later_stages: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each future has its own hidden mix, drawn from the posterior whose gamma laws have this shape and rate."""
    futures, types = state.waiting.shape
    stages = 1 + (later_stages[-1] if len(later_stages) else 0)
    agents = np.zeros((futures, stages, types))
    units = np.zeros((futures, stages, len(world.supply)))
    for i in range(futures):
        for k in range(len(shape)):
            state.log_tilt[i, k] = log_gamma(state.streams, stream_of(i, ARRIVALS), shape[k]) - np.log(rate[k])
        state.period[i] = period
        for x in range(len(world.supply)):
            state.supply[i, x] = 0
        for stage in later_stages:
            next_period(world, state, i)
            for k in range(types):
                agents[i, stage, k] += state.waiting[i, k]
            for x in range(len(world.supply)):
                units[i, stage, x] += state.supply[i, x]
                state.supply[i, x] = 0
    return agents, units
