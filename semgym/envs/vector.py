"""Native vector envs, for ``gym.make_vec``. With seed s, copy i plays exactly as a single env with seed s + i."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from semgym.envs.batch import Batch, PostedPriceBatch, SequentialBatch
from semgym.envs.render import METADATA, RENDERERS
from semgym.envs.world import seed_copy
from semgym.errors import InputError, one_of, whole
from semgym.market.files import MarketLike, load_market
from semgym.market.rewards import Reward

_AT_RESET = ("action_mask", "type")  # the info that describes the next decision rather than the last one


class _MarketVectorEnv(VectorEnv):
    metadata = {**METADATA, "autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(self, batch: Batch, autoreset_mode: AutoresetMode | str, render_mode: str | None) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(one_of(autoreset_mode, modes, "autoreset_mode"))
        self.batch, self.market, self.num_envs, self.autoreset_mode = batch, batch.market, batch.copies, autoreset_mode
        self.metadata = {**self.metadata, "autoreset_mode": autoreset_mode}
        self.render_mode = render_mode and one_of(render_mode, RENDERERS, "render_mode")
        self.single_observation_space, self.single_action_space = batch.observation_space, batch.action_space
        self.observation_space = batch_space(batch.observation_space, self.num_envs)
        self.action_space = batch_space(batch.action_space, self.num_envs)
        self._over = np.zeros(self.num_envs, bool)
        self._started = False

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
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
                seed_copy(self.batch.state, i, self.np_random if seeds[i] is None else np_random(seeds[i])[0])
        self._started, self._over = True, self._over & ~which
        observation, _, _, info = self.batch.reset(which)
        return observation, _marked({key: info[key] for key in _AT_RESET if key in info}, which)

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        if not self._started or (self.autoreset_mode is AutoresetMode.DISABLED and self._over.any()):
            raise gym.error.ResetNeeded("an env has no episode running: call reset() before step().")
        observation, reward, over, plain = self.batch.step(self.batch.check(actions), self._over)
        if self.autoreset_mode is not AutoresetMode.SAME_STEP:
            info, self._over = _marked(plain, ~self._over), over.copy()
        else:
            info = _marked(plain, ~over)
            if over.any():
                final = np.full(self.num_envs, None, object)
                for i in np.flatnonzero(over):
                    final[i] = observation[i]
                info.update(final_obs=final, final_info={**plain, **{f"_{key}": over.copy() for key in plain}})
                info.update(_final_obs=over.copy(), _final_info=over.copy())
                observation, _, _, fresh = self.batch.reset(over)
                info.update((key, fresh[key]) for key in _AT_RESET if key in fresh)
        return observation, reward, over, np.zeros(self.num_envs, bool), info

    def render(self) -> tuple[Any, ...] | None:
        if self.render_mode is None:
            return None
        draw, state = RENDERERS[self.render_mode], self.batch.state
        return tuple(
            draw(self.market, *copy) for copy in zip(state.period.tolist(), self.batch.waiting(), state.supply)
        )


def _marked(info: dict[str, Any], stepped: np.ndarray) -> dict[str, Any]:
    """Add Gymnasium's ``_key`` masks, which say for which copies each entry holds."""
    everyone = stepped | True
    return {**info, **{f"_{key}": everyone if key in _AT_RESET else stepped for key in info}}


class SequentialVectorEnv(_MarketVectorEnv):
    """``Sequential-v0``'s arguments, with ``num_envs`` and ``autoreset_mode``."""

    batch: SequentialBatch

    def __init__(
        self,
        num_envs: int = 1,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        greedy: bool = True,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        batch = SequentialBatch(load_market(market, n), reward, whole(num_envs, "num_envs"), greedy)
        super().__init__(batch, autoreset_mode, render_mode)
        self.greedy = batch.desk.greedy

    def action_masks(self) -> np.ndarray:
        return self.batch.desk.mask.astype(bool)


class PostedPriceVectorEnv(_MarketVectorEnv):
    """``PostedPrice-v0``'s arguments, with ``num_envs`` and ``autoreset_mode``."""

    def __init__(
        self,
        num_envs: int = 1,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
    ) -> None:
        batch = PostedPriceBatch(load_market(market, n), reward, whole(num_envs, "num_envs"))
        super().__init__(batch, autoreset_mode, render_mode)
