"""Graph-v0's episodes: Sequential-v0's transition, with a market of its own in each copy."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.batch import NOBODY, Batch, SequentialBatch, Step
from semgym.envs.frames import Frame
from semgym.envs.graph_view import GraphView, Observations, Padding
from semgym.envs.one_by_one import COST, REPAIRED, RESET, REWARD, TERMINATED, checked_choices
from semgym.envs.world import KEYS
from semgym.errors import InputError, whole
from semgym.families.arrays import Instance
from semgym.families.family import Family, FamilyLike, as_instance, load_family
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.streams import new_streams


class _Episode:
    """One copy, for as long as its market stays the same."""

    def __init__(self, instance: Instance, greedy: bool, padding: Padding) -> None:
        self.instance = instance
        self.view = GraphView(*instance, padding)
        self.batch = SequentialBatch(*instance, 1, greedy)
        self._action = np.zeros(1, np.int64)
        self._flat = np.zeros((1, self.batch.size), np.float32)
        self.numbers = np.zeros((2, 1))
        self.flags = np.zeros((2, 1), np.bool_)

    def advance(self, action: int, out: Observations, i: int) -> None:
        batch = self.batch
        market = self.instance.market
        self._action[0] = action if action == RESET else self.view.unpadded(action, batch.decision.best[0])
        batch.advance(self._action, NOBODY, self._flat, self.numbers, self.flags)
        self.flags[REPAIRED] |= batch.objects <= action < self.view.padding.objects
        if action == RESET:
            self.view.start(out, i)
            self._period = -1
            self._arrived = np.zeros(len(market.types))
            self._counts = np.zeros(market.periods + 1)
        period = batch.state.period.item()
        if period != self._period:
            present = batch.waiting()[0]
            self._period = period
            self._arrived += present
            self._counts[period] = present.sum()
            occupancy = batch.state.occupancy
            counts = self._counts[: min(period + 1, market.periods)]
            stays = (occupancy.units[0] - batch.state.supply[0], occupancy.returns[0]) if len(occupancy.units) else ()
            self._forecast = self.view.forecaster.after(self._arrived, counts, *stays)
        state, decision = batch.state, batch.decision
        self.view.observe(
            out, i, self._forecast, decision.current[0], state.waiting[0], state.supply[0], decision.mask[0]
        )


class GraphBatch(Batch):
    def __init__(
        self, market: FamilyLike, n: int, reward: Reward | None, copies: int, greedy: bool, split: str,
        max_types: int | None, max_objects: int | None,
    ) -> None:  # fmt: skip
        self.family: Family = load_family(market)
        self.copies = copies
        self.greedy = bool(greedy)
        self._n = n
        self._reward = reward
        self._split = split
        self.padding = Padding(
            whole(max_types, "max_types") if max_types is not None else self.family.largest[0],
            whole(max_objects, "max_objects") if max_objects is not None else self.family.largest[1],
        )
        self.observation_space = self.padding.space()
        self.action_space = spaces.Discrete(self.padding.objects + 1)
        self._out = self.padding.blank(copies)
        self._keys = np.zeros(copies, np.uint64)
        self._draws = [np.random.default_rng(0)] * copies
        self._episodes = [_Episode(self._prepared(self.family.draw(0, split)), greedy, self.padding)] * copies
        self._fresh = [False] * copies  # whether the copy has an episode of its own yet
        self._chosen: Instance | None = None

    @property
    def market(self) -> Market:  # type: ignore[override]
        return self._episodes[0].instance.market

    @property
    def masks(self) -> np.ndarray:
        return self._out["action_mask"].astype(bool)

    def _prepared(self, instance: Instance) -> Instance:
        return Instance(instance.market.replica(self._n), instance.reward if self._reward is None else self._reward)

    def seed(self, i: int, rng: np.random.Generator) -> None:
        self._keys[i] = new_streams(rng)[0]
        self._draws[i] = np.random.default_rng(rng.integers(2**63))

    def choose(self, options: Mapping[str, Any]) -> None:
        """Let the episodes that start next play the market in ``options``, if there is one."""
        self._chosen = None
        if "market" in options:
            chosen = self._prepared(as_instance(options["market"]))
            chosen = chosen._replace(reward=options.get("reward", chosen.reward))
            GraphView(*chosen, self.padding)
            self._chosen = chosen
        elif "reward" in options:
            raise InputError("the reset option 'reward' goes with 'market'.")

    def check(self, actions: Any) -> np.ndarray:
        return checked_choices(actions, self.copies, self.padding.objects)

    def frame(self, i: int) -> Frame:
        return self._episodes[i].batch.frame(0)

    def _start(self, i: int) -> None:
        instance = self._chosen or self._prepared(self.family.draw(int(self._draws[i].integers(2**63)), self._split))
        kept = self._episodes[i].instance
        if not (self._fresh[i] and kept.reward is instance.reward and kept.market == instance.market):
            self._episodes[i] = _Episode(instance, self.greedy, self.padding)
            self._fresh[i] = True
        episode = self._episodes[i]
        episode.batch.renders = self.renders
        episode.batch.state.streams[KEYS] = self._keys[i]
        episode.advance(RESET, self._out, i)
        self._keys[i] = episode.batch.state.streams[KEYS]

    def step(self, actions: np.ndarray, reset: np.ndarray, skip: np.ndarray = NOBODY) -> Step:
        numbers = np.zeros((2, self.copies))
        flags = np.zeros((2, self.copies), np.bool_)
        for i, action in enumerate(actions.tolist()):
            if len(reset) and reset[i]:
                self._start(i)
            elif not (len(skip) and skip[i]):
                episode = self._episodes[i]
                episode.advance(action, self._out, i)
                numbers[:, i], flags[:, i] = episode.numbers[:, 0], episode.flags[:, 0]
        self._chosen = None
        observation = {key: rows.copy() for key, rows in self._out.items()}
        types = np.array([episode.batch.decision.current[0] for episode in self._episodes])
        info = {"action_mask": self._out["action_mask"].copy(), "type": types}
        return (
            observation,
            numbers[REWARD],
            flags[TERMINATED],
            info | {"cost": numbers[COST], "repaired": flags[REPAIRED]},
        )
