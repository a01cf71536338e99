"""Envs in which one step places all of a period's arrivals."""

from typing import Any

import numpy as np

from semgym._internal.compiler.jit import direct, lean_kernel
from semgym._internal.limits import check_limit
from semgym.envs.base import PlacingEnv, Step, VectorEpisodes
from semgym.envs.interface import Info, PeriodInterface, checked_action, rows_of
from semgym.envs.render import Placements, Snapshot
from semgym.market.files import MarketLike
from semgym.market.graph import Graph
from semgym.market.log import Log
from semgym.market.rewards import Reward
from semgym.simulator.stepper import Stepper


class PeriodEpisodes(VectorEpisodes):
    interface: PeriodInterface

    def __init__(self, stepper: Stepper, interface: PeriodInterface) -> None:
        self.stepper = stepper
        self.interface = interface
        self.copies = stepper.copies
        self.action_shape = interface.action_space().shape or ()
        self._placements = [Placements()] * self.copies

        self._table_shape = self.copies, interface.graph.types, interface.graph.objects + 1
        check_limit("cells in a table", float(np.prod(self._table_shape)), "copies × types × objects")

    def seed(self, i: int, rng: np.random.Generator) -> None:
        self.stepper.seed(i, rng)

    def snapshot(self, i: int) -> Snapshot:
        return Snapshot.of(self.stepper.market, self.stepper.state, i, self._placements[i])

    def reset(self, which: np.ndarray | None = None) -> tuple[Any, Info]:
        self._start(which)
        info: Info = {key: np.zeros(self.copies, kind) for key, kind in self.interface.info_types.items()}
        return self.interface.observe(self.stepper.state), {"assignment": np.zeros(self._table_shape, np.int64), **info}

    def step_all(self, actions: Any, restart: np.ndarray) -> Step:
        reward, info = self.place(checked_action(actions, (self.copies, *self.action_shape)), ~restart)
        if restart.any():
            self._start(restart)
            for values in info.values():
                values[restart] = 0

        state = self.stepper.state
        return self.interface.observe(state), reward, state.period == self.stepper.market.periods, info

    def place(self, actions: np.ndarray, which: np.ndarray | None = None) -> tuple[np.ndarray, Info]:
        """Play the checked actions, and return the rewards and the info."""
        interface = self.interface
        lotteries, info = interface.decode(self.stepper.state, actions)
        self.stepper.note_repairs(info["repaired"])
        counts = self.stepper.step(lotteries, which)

        assignment = np.zeros(self._table_shape, np.int64)
        reward = np.zeros(self.copies)
        _tabulate(interface.graph, counts, interface.utility, assignment, reward)

        if self.renders:
            self._placements = [before.then(table) for before, table in zip(self._placements, assignment)]
        return reward, {"assignment": assignment, **info}

    def _start(self, which: np.ndarray | None) -> None:
        self.stepper.start(which)
        for i in range(self.copies) if self.renders else ():
            if which is None or which[i]:
                self._placements[i] = Placements()


@direct
@lean_kernel
def _tabulate(
    graph: Graph, counts: np.ndarray, utility: np.ndarray, assignment: np.ndarray, reward: np.ndarray
) -> None:
    """Write (B, E) counts into the zeroed (B, K, X+1) ``assignment``, and add up each episode's ``reward``."""
    for i in range(len(counts)):
        for e in range(len(utility)):
            if counts[i, e]:
                assignment[i, graph.edge_type[e], graph.edge_object[e]] = counts[i, e]
                reward[i] += counts[i, e] * utility[e]


class PeriodEnv(PlacingEnv):
    """An env in which one step places all of a period's arrivals. A subclass names its ``interface_class``.

    Args:
        market: A scenario's name, a path, a mapping or a ``Market``.
        n: Multiplies the market's arrivals and supply.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
        forecast: The market whose arrivals the observations expect, or ``"none"``. The default is ``market``.
        log: A ``Log`` of real arrivals, which every episode replays.
    """

    interface: PeriodInterface

    def __init__(
        self,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        render_mode: str | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        super().__init__(market, n, render_mode)
        self._begin_with(reward, forecast, log)

    def attach(self, stepper: Stepper, reward: Reward) -> None:
        super().attach(stepper, reward)
        self._batch = PeriodEpisodes(stepper, self.interface)
        self._batch.renders = self.render_mode is not None

    def _reseed(self, rng: np.random.Generator) -> None:
        self._batch.seed(0, rng)

    def _snapshot(self) -> Snapshot:
        return self._batch.snapshot(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        observation, info = self._batch.reset()
        return rows_of(observation, 0), rows_of(info, 0)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_running()
        batch = self._batch
        reward, info = batch.place(checked_action(action, batch.action_shape)[None])
        self._running = batch.stepper.running

        observation = batch.interface.observe(batch.stepper.state)
        return rows_of(observation, 0), reward.item(), not self._running, False, rows_of(info, 0)
