"""Native vector envs, for ``gym.make_vec``. With seed s, copy i plays exactly as a single env with seed s + i."""

from collections.abc import Iterable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from semgym.envs.base import PlainSpec, VectorEpisodes, warn_of_unused
from semgym.envs.graph import GraphEnv, StagedGraphEnv
from semgym.envs.graph_episodes import GraphEpisodes, MarketSource
from semgym.envs.interface import rows_of
from semgym.envs.labels import Label, attach_label, new_label, note_forecast
from semgym.envs.period import PeriodEpisodes
from semgym.envs.posted_price import PostedPriceEnv, PostedPriceInterface
from semgym.envs.render import METADATA, RENDERERS
from semgym.envs.sequential import SequentialDriver, SequentialEnv
from semgym.envs.sequential_interface import SequentialInterface
from semgym.envs.stream import ANY_TYPES, StreamEnv, history_stepper
from semgym.envs.stream_driver import HistoryDriver
from semgym.envs.stream_interface import StreamInterface
from semgym.errors import InputError, one_of, whole
from semgym.market.families.family import Family, FamilyLike, load_family
from semgym.market.files import MarketLike, load_market
from semgym.market.history import History
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.simulator.stepper import stepper_for


class _MarketVectorEnv(PlainSpec, VectorEnv):  # type: ignore[misc]
    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}
    reset_options: tuple[str, ...] = ("reset_mask",)

    def __init__(
        self,
        batch: VectorEpisodes,
        label: Label,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
        max_episode_steps: int | None,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(one_of(autoreset_mode, modes, "autoreset_mode"))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}

        self.batch = batch
        self.num_envs = batch.copies
        self.render_mode = render_mode and one_of(render_mode, RENDERERS, "render_mode")
        batch.renders = render_mode is not None

        self.single_observation_space = batch.interface.observation_space()
        self.single_action_space = batch.interface.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        attach_label(self.single_action_space, label)

        self._started = False
        self._over = np.zeros(self.num_envs, bool)  # the copies that wait for a reset
        self._steps = np.zeros(self.num_envs, np.int64)
        # As in gym.make, -1 asks for no limit.
        self._most_steps = None if max_episode_steps in (None, -1) else whole(max_episode_steps, "max_episode_steps")

    @property
    def market(self) -> Market:
        """The market that the first copy is playing."""
        return self.batch.interface.market

    @property
    def markets(self) -> list[Market]:
        """The market that each copy is playing."""
        return [self.market] * self.num_envs

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        warn_of_unused(options, self.reset_options)
        seeds: Sequence[int | None] = [None] * self.num_envs
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seeds = range(seed, seed + self.num_envs)
        elif seed is not None:
            seeds = seed

        which = np.array((options or {}).get("reset_mask", np.ones(self.num_envs)), bool)
        if len(seeds) != self.num_envs or which.shape != (self.num_envs,):
            raise InputError(f"a list of seeds or a reset_mask needs one entry for each of {self.num_envs} envs.")
        which |= not self._started

        for i in np.flatnonzero(which).tolist():
            if seeds[i] is not None or not self._started:
                self.batch.seed(i, self.np_random if seeds[i] is None else np_random(seeds[i])[0])

        self._started = True
        self._over = self._over & ~which
        self._steps[which] = 0
        observation, info = self.batch.reset(which)
        return observation, _marked(info, which)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started or (self.autoreset_mode is AutoresetMode.DISABLED and self._over.any()):
            raise gym.error.ResetNeeded("an env has no episode running: call reset() before step().")

        observation, reward, terminated, info = self.batch.step_all(actions, self._over)
        truncated = self._out_of_time()
        over = terminated | truncated

        ending = {}
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            self._over = over
        elif over.any():
            ending = self._ending(observation, info, over)
            self._steps[over] = 0
            observation, first_info = self.batch.reset(over)
            info = {key: values.copy() for key, values in info.items()}
            for key, values in info.items():
                values[over] = first_info[key][over]

        everyone = ~np.zeros(self.num_envs, bool)  # quicker than np.ones
        return observation, reward, terminated, truncated, _marked(info, everyone) | ending

    def _out_of_time(self) -> np.ndarray:
        if self._most_steps is None:
            return np.zeros(self.num_envs, bool)
        self._steps = np.where(self._over, 0, self._steps + 1)
        return self._steps >= self._most_steps

    def _ending(self, observation: Any, info: dict[str, Any], over: np.ndarray) -> dict[str, Any]:
        """The last observations and infos of the episodes that a same-step autoreset is about to replace."""
        final = np.full(self.num_envs, None, object)
        for i in np.flatnonzero(over).tolist():
            final[i] = rows_of(observation, i)
        return _marked({"final_obs": final, "final_info": _marked(info, over)}, over)

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        return tuple(RENDERERS[self.render_mode](self.batch.snapshot(i)) for i in range(self.num_envs))


def _marked(info: dict[str, Any], holds: np.ndarray) -> dict[str, Any]:
    """Add Gymnasium's ``_key`` masks, which say for which copies each entry holds."""
    return info | {f"_{key}": holds for key in info}


class SequentialVectorEnv(_MarketVectorEnv):
    """``Sequential-v0``'s arguments, with ``num_envs``, ``autoreset_mode`` and ``max_episode_steps``."""

    batch: SequentialDriver

    def __init__(
        self,
        num_envs: int = 1,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        greedy: bool = True,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        self.greedy = bool(greedy)
        stepper = stepper_for(load_market(market, n), whole(num_envs, "num_envs"), forecast, log)
        reward = extend_reward(reward, stepper.market) if log else reward
        batch = SequentialDriver(SequentialInterface(stepper.market, stepper.believed, reward, greedy), stepper)
        label = note_forecast(new_label(SequentialEnv, {}, {"greedy": self.greedy}), forecast)
        super().__init__(batch, label, autoreset_mode, render_mode, max_episode_steps)

    def action_masks(self) -> np.ndarray:
        return self.batch.queue.mask.astype(bool)


class PostedPriceVectorEnv(_MarketVectorEnv):
    """``PostedPrice-v0``'s arguments, with ``num_envs``, ``autoreset_mode`` and ``max_episode_steps``."""

    def __init__(
        self,
        num_envs: int = 1,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        stepper = stepper_for(load_market(market, n), whole(num_envs, "num_envs"), forecast, log)
        reward = extend_reward(reward, stepper.market) if log else reward
        batch = PeriodEpisodes(stepper, PostedPriceInterface(stepper.market, stepper.believed, reward))
        label = note_forecast(new_label(PostedPriceEnv, {}), forecast)
        super().__init__(batch, label, autoreset_mode, render_mode, max_episode_steps)


class GraphVectorEnv(_MarketVectorEnv):
    """``Graph-v0``'s arguments, with ``num_envs``, ``autoreset_mode`` and ``max_episode_steps``."""

    batch: GraphEpisodes
    env_class = GraphEnv
    reset_options = ("reset_mask", "market", "reward")

    def __init__(
        self,
        num_envs: int = 1,
        market: FamilyLike = "small",
        n: int = 1,
        reward: Reward | None = None,
        greedy: bool = True,
        split: str = "train",
        max_types: int | None = None,
        max_objects: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        source = MarketSource(market, n, reward, split, max_types, max_objects, forecast, log)
        self.greedy = bool(greedy)
        batch = GraphEpisodes(source, greedy, whole(num_envs, "num_envs"), self.env_class.interface_class)
        label = new_label(self.env_class, {}, {"greedy": self.greedy, "padding": tuple(source.padding)})
        super().__init__(batch, note_forecast(label, forecast), autoreset_mode, render_mode, max_episode_steps)

    @property
    def markets(self) -> list[Market]:
        return [member.driver.interface.market for member in self.batch.members]

    @property
    def family(self) -> Family:
        """The family of the first copy. Setting it changes the markets of every copy's later episodes."""
        return self.families[0]

    @family.setter
    def family(self, family: FamilyLike) -> None:
        self.set_family(family, range(self.num_envs))

    @property
    def families(self) -> list[Family]:
        """The family from which each copy draws its markets."""
        return [member.source.family for member in self.batch.members]

    def set_family(self, family: FamilyLike, copies: Iterable[int]) -> None:
        """Let these ``copies`` draw the markets of their later episodes from ``family``."""
        loaded = load_family(family)
        for i in copies:
            self.batch.members[i].source.family = loaded

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        self.batch.chosen = self.batch.members[0].source.chosen(options)
        try:
            return super().reset(seed=seed, options=options)
        finally:
            self.batch.chosen = None

    def action_masks(self) -> np.ndarray:
        return self.batch.masks().astype(bool)


class StagedGraphVectorEnv(GraphVectorEnv):
    """``Graph-v1``'s arguments, with ``num_envs``, ``autoreset_mode`` and ``max_episode_steps``."""

    env_class = StagedGraphEnv


class StreamVectorEnv(_MarketVectorEnv):
    """``Stream-v0``'s arguments, with ``num_envs``, ``autoreset_mode`` and ``max_episode_steps``."""

    batch: HistoryDriver | GraphEpisodes

    def __init__(
        self,
        num_envs: int = 1,
        market: History | FamilyLike = "dataset:resort",
        n: int = 1,
        reward: Reward | None = None,
        greedy: bool = True,
        past: History | None = None,
        window: int | None = None,
        capacities: tuple[float, float] = (1, 1),
        split: str = "train",
        max_objects: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        self.greedy = bool(greedy)
        copies = whole(num_envs, "num_envs")
        padding = None
        batch: HistoryDriver | GraphEpisodes
        if stepper := history_stepper(market, copies, n, max_objects, past, window, capacities):
            interface = StreamInterface(stepper.market, stepper.market, "rank" if reward is None else reward, greedy)
            batch = HistoryDriver(interface, stepper)
        else:
            source = MarketSource(market, n, reward, split, ANY_TYPES, max_objects)  # type: ignore[arg-type]
            batch = GraphEpisodes(source, greedy, copies, StreamInterface)
            padding = None if source.family.only and max_objects is None else tuple(source.padding)

        label = new_label(StreamEnv, {}, {"greedy": self.greedy, "padding": padding})
        super().__init__(batch, label, autoreset_mode, render_mode, max_episode_steps)

    @property
    def markets(self) -> list[Market]:
        if isinstance(self.batch, HistoryDriver):
            return super().markets
        return [member.driver.interface.market for member in self.batch.members]

    def action_masks(self) -> np.ndarray:
        return self.batch.masks().astype(bool)
