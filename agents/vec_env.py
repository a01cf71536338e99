"""A stable-baselines3 ``VecEnv`` over semgym's native vector envs."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from semgym.policy.saved import full_env_id


class MarketVecEnv(VecEnv):
    """``num_envs`` copies of ``Sequential-v0`` or ``PostedPrice-v0``, stepped by one kernel call.

    Other keyword arguments go to the env. The copies share their attributes.
    """

    def __init__(self, env_id: str, num_envs: int = 64, **arguments: Any) -> None:
        self.envs: Any = gym.make_vec(
            full_env_id(env_id), num_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **arguments
        )
        super().__init__(num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self) -> np.ndarray:
        observations, info = self.envs.reset(seed=self._seeds)
        self.reset_infos = _rows(info, self.num_envs)
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, over, _, info = self.envs.step(self._actions)
        infos = _rows(info, self.num_envs)
        for i in np.flatnonzero(over):
            infos[i].update({"terminal_observation": info["final_obs"][i], "TimeLimit.truncated": False})
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if len(set(self._get_indices(indices))) != self.num_envs:
            raise ValueError("the copies share their attributes, so one can only be set for all of them.")
        setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        results = getattr(self.envs, method_name)(*args, **kwargs)
        return [None if results is None else results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _rows(info: dict[str, Any], copies: int) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    return [dict(zip(keys, row)) for row in zip(*(info[key] for key in keys))] or [{} for _ in range(copies)]
