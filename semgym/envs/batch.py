"""Batches of episodes for the envs that learners use. A single env is a batch of one."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs import one_by_one
from semgym.envs.features import (
    Scales,
    Tally,
    arrival_size,
    build_scales,
    count_in,
    count_stays,
    flat_space,
    new_tally,
    observe_period,
    period_size,
)
from semgym.envs.frames import Frame, Placements
from semgym.envs.one_by_one import COST, REPAIRED, REWARD, TERMINATED
from semgym.envs.transition import checked_action, place, tabulate
from semgym.envs.world import (
    DRAWS,
    State,
    World,
    admit,
    build_world,
    new_state,
    next_period,
    seed_copy,
    start_episode,
    stream_of,
)
from semgym.equilibrium.spot import posted_lottery
from semgym.jit import direct, kernel
from semgym.limits import check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility

Step = tuple[Any, np.ndarray, np.ndarray, dict[str, np.ndarray]]  # observation, reward, terminated, info
NOBODY = np.zeros(0, np.bool_)  # no copy is marked
_step_one_by_one = direct(one_by_one.step)


def row_of(batch: Any, i: int) -> Any:
    """One copy's part of a batch's observation or info."""
    return {key: rows[i] for key, rows in batch.items()} if isinstance(batch, dict) else batch[i]


class Batch(ABC):
    market: Market
    copies: int
    observation_space: spaces.Space[Any]
    action_space: spaces.Space[Any]
    renders = False  # whether to keep the placements that a frame shows

    @abstractmethod
    def seed(self, i: int, rng: np.random.Generator) -> None: ...

    @abstractmethod
    def frame(self, i: int) -> Frame: ...

    def choose(self, options: Mapping[str, Any]) -> None:  # noqa: B027
        """Take the options of the coming reset."""

    @abstractmethod
    def check(self, actions: Any) -> np.ndarray:
        """A private copy of the batch's actions, or a clear error."""

    @abstractmethod
    def step(self, actions: np.ndarray, reset: np.ndarray, skip: np.ndarray = NOBODY) -> Step:
        """Step every copy, except that those in ``reset`` start an episode and those in ``skip`` stand still."""

    def reset(self, which: np.ndarray) -> Step:
        shape = (self.copies, *(self.action_space.shape or ()))
        return self.step(self.check(np.zeros(shape, np.int64)), which, ~which)


class OneMarketBatch(Batch):
    def __init__(self, market: Market, reward: Reward, copies: int) -> None:
        self.market = market
        self.copies = copies
        self.graph = market.graph
        self.utility = edge_utility(market, reward)
        self.state = new_state(market, copies)
        self.tally = new_tally(market, copies)
        self.world = build_world(market)
        self.scales = build_scales(market)
        self.placements = [Placements()] * copies

    def seed(self, i: int, rng: np.random.Generator) -> None:
        seed_copy(self.state, i, rng)

    def waiting(self) -> np.ndarray:
        """(B, K) the arrivals who aren't placed yet."""
        return self.state.waiting

    def frame(self, i: int) -> Frame:
        return Frame.of(self.market, self.state, i, self.waiting()[i], self.placements[i])


class SequentialBatch(OneMarketBatch):
    def __init__(self, market: Market, reward: Reward, copies: int, greedy: bool) -> None:
        super().__init__(market, reward, copies)
        check_limit("arrivals placed one by one in a period", market.arrivals_per_period.max())
        self.size = arrival_size(market)
        self.objects = len(market.objects)
        self.decision = one_by_one.new_decision(market, self.scales, self.utility, copies, greedy)
        self._fixed = self.world, self.graph, self.scales, self.state, self.tally, self.decision

    # Built on demand, since Graph-v0 makes a batch for every market and has spaces of its own.
    @cached_property
    def observation_space(self) -> spaces.Box:  # type: ignore[override]
        return flat_space(self.size)

    @cached_property
    def action_space(self) -> spaces.Discrete:  # type: ignore[override]
        return spaces.Discrete(self.objects + 1)

    def check(self, actions: Any) -> np.ndarray:
        return one_by_one.checked_choices(actions, self.copies, self.objects)

    def waiting(self) -> np.ndarray:
        return self.state.waiting + (np.arange(self.graph.types) == self.decision.current[:, None])

    def frame(self, i: int) -> Frame:
        return super().frame(i)._replace(serving=self.decision.current.item(i))

    def _note_placements(self, actions: np.ndarray, skip: np.ndarray) -> None:
        current = self.decision.current
        best = self.decision.best
        mask = self.decision.mask
        for i, action in enumerate(actions.tolist()):
            if len(skip) and skip[i]:
                continue
            if action == one_by_one.RESET:
                self.placements[i] = Placements()
            elif current[i] >= 0:
                assignment = np.zeros((self.graph.types, self.objects + 1), np.int64)
                assignment[current[i], action if mask[i, action] else best[i]] = 1
                self.placements[i] = self.placements[i].then(assignment)

    def advance(
        self, actions: np.ndarray, skip: np.ndarray, observation: np.ndarray, numbers: np.ndarray, flags: np.ndarray
    ) -> None:
        if self.renders:
            self._note_placements(actions, skip)
        _step_one_by_one(*self._fixed, actions, skip, observation, numbers, flags)

    def step(self, actions: np.ndarray, reset: np.ndarray, skip: np.ndarray = NOBODY) -> Step:
        actions[reset] = one_by_one.RESET
        observation = np.empty((self.copies, self.size), np.float32)
        numbers = np.empty((2, self.copies))
        flags = np.empty((2, self.copies), np.bool_)
        self.advance(actions, skip, observation, numbers, flags)
        decision = self.decision
        info = {
            "action_mask": decision.mask.copy(),
            "type": decision.current.copy(),
            "cost": numbers[COST],
            "repaired": flags[REPAIRED],
        }
        return observation, numbers[REWARD], flags[TERMINATED], info


class PostedPriceBatch(OneMarketBatch):
    def __init__(self, market: Market, reward: Reward, copies: int) -> None:
        super().__init__(market, reward, copies)
        self.size = period_size(market)
        self._table = (copies, len(market.types), len(market.objects) + 1)
        check_limit("cells in a table", float(np.prod(self._table)), "copies × types × objects")
        self.observation_space = flat_space(self.size)
        self.action_space = spaces.Box(-1, 1, (len(market.objects),), np.float32)

    def check(self, actions: Any) -> np.ndarray:
        return checked_action(actions, (self.copies, self.graph.objects))

    def step(self, actions: np.ndarray, reset: np.ndarray, skip: np.ndarray = NOBODY) -> Step:
        observation = np.zeros((self.copies, self.size), np.float32)
        assignment = np.zeros(self._table, np.int64)
        reward, terminated, repaired = _post_prices(
            self.world, self.graph, self.scales, self.utility, self.state, self.tally, actions, reset, skip,
            observation, assignment,
        )  # fmt: skip
        for i in range(self.copies) if self.renders else ():
            if not (len(skip) and skip[i]):
                self.placements[i] = Placements() if len(reset) and reset[i] else self.placements[i].then(assignment[i])
        return observation, reward, terminated, {"assignment": assignment, "repaired": repaired}


@kernel
def clip_prices(prices: np.ndarray) -> int:
    """Clip to [-1, 1] in place, and count the prices that were outside."""
    outside = 0
    for x in range(len(prices)):
        outside += abs(prices[x]) > 1.0
        prices[x] = min(max(prices[x], -1.0), 1.0)
    return outside


@direct
@kernel
def _post_prices(
    world: World, graph: Graph, scales: Scales, utility: np.ndarray, state: State, tally: Tally, prices: np.ndarray,
    reset: np.ndarray, skip: np.ndarray, observation: np.ndarray, assignment: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:  # fmt: skip
    copies = len(prices)
    reward = np.zeros(copies)
    terminated = np.zeros(copies, np.bool_)
    repaired = np.zeros(copies, np.int64)
    for i in range(copies):
        if not (len(skip) and skip[i]):
            if len(reset) and reset[i]:
                start_episode(world, state, i)
            else:
                repaired[i] = clip_prices(prices[i])
                lottery = posted_lottery(graph, state.waiting[i], state.supply[i], prices[i])
                counts = place(graph, lottery, state.waiting[i], state.supply[i], state.streams, stream_of(i, DRAWS))
                admit(state, i, counts)
                reward[i] = tabulate(graph, counts, utility, assignment[i])
                terminated[i] = not next_period(world, state, i)
            count_in(graph, scales, tally, i, state.period[i], state.waiting[i])
            count_stays(tally, i, state.occupancy.units, state.occupancy.returns)
        observe_period(scales, tally, i, state.period[i], state.supply, observation)
    return reward, terminated, repaired
