"""A stable-baselines3 ``VecEnv`` over semgym's native vector envs."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from semgym.envs.catalog import full_env_id
from semgym.errors import InputError

# The envs' arguments, which are built into the kernels' tables. Only a graph env's family can change later.
_FIXED = ("greedy", "market", "n", "reward", "split", "max_types", "max_objects", "num_envs", "max_episode_steps")
_BY_COPY = {"market": "markets", "family": "families"}  # attributes that may differ, and the vector env's list of each


class MarketVecEnv(VecEnv):
    """Copies of an env that has a native vector form, stepped by one kernel call.

    It behaves as a ``DummyVecEnv`` of ``Monitor`` envs does: a finished episode's info is its last step's, with
    ``episode`` statistics and ``terminal_observation``, and ``reset_infos`` has the next one's first.

    Args:
        env_id: The env, such as ``"Sequential-v0"``.
        num_envs: How many copies.
        **arguments: The env's own, and ``max_episode_steps``.
    """

    def __init__(self, env_id: str, num_envs: int = 64, **arguments: Any) -> None:
        self.envs: Any = gym.make_vec(
            full_env_id(env_id), num_envs, "vector_entry_point", autoreset_mode=AutoresetMode.SAME_STEP, **arguments
        )
        self._attributes: list[dict[str, Any]] = [{} for _ in range(num_envs)]  # those that the caller set
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._began = time.time()
        super().__init__(num_envs, self.envs.single_observation_space, self.envs.single_action_space)

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("the envs of a MarketVecEnv reset together, so they must all have the same options.")
        observations, info = self.envs.reset(seed=self._seeds, options=self._options[0] or None)
        self.reset_infos = _rows(info)
        self._returns[:] = self._lengths[:] = 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.envs.step(self._actions)
        infos = _rows(info)
        over = terminated | truncated
        self._returns += rewards
        self._lengths += 1

        for i in np.flatnonzero(over):
            self.reset_infos[i] = infos[i]
            infos[i] = {key: info["final_info"][key][i] for key in infos[i]}
            infos[i]["terminal_observation"] = info["final_obs"][i]
            elapsed = round(time.time() - self._began, 6)
            infos[i]["episode"] = {"r": round(self._returns.item(i), 6), "l": self._lengths.item(i), "t": elapsed}
        self._returns[over] = self._lengths[over] = 0

        for row, cut_short in zip(infos, (truncated & ~terminated).tolist()):
            row["TimeLimit.truncated"] = cut_short
        return observations, rewards.astype(np.float32), over, infos

    def close(self) -> None:
        self.envs.close()

    def get_images(self) -> list[np.ndarray | None]:
        return list(self.envs.render() or [None] * self.num_envs)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in _BY_COPY:
            values = getattr(self.envs, _BY_COPY[attr_name])
            return [values[i] for i in self._get_indices(indices)]

        shared = f"single_{attr_name}" if attr_name.endswith("_space") else attr_name
        own = [self._attributes[i] for i in self._get_indices(indices)]
        return [each[attr_name] if attr_name in each else getattr(self.envs, shared) for each in own]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in _FIXED:
            raise InputError(f"{attr_name} is fixed when the envs are made. Make new ones to change it.")

        chosen = set(self._get_indices(indices))
        if attr_name == "family":
            if not hasattr(self.envs, "set_family"):
                raise InputError(
                    "only Graph-v0 and Graph-v1 have a family. This env's market is fixed when the envs are made."
                )
            self.envs.set_family(value, chosen)
            return

        for i in chosen:
            self._attributes[i][attr_name] = value
        if len(chosen) == self.num_envs:
            setattr(self.envs, attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name == "get_wrapper_attr":
            return self.get_attr(args[0], indices)
        if method_name == "set_wrapper_attr":
            self.set_attr(args[0], args[1], indices)
            return [True for _ in self._get_indices(indices)]

        results = getattr(self.envs, method_name)(*args, **kwargs)
        return [None if results is None else results[i] for i in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._get_indices(indices)]


def _rows(info: dict[str, Any]) -> list[dict[str, Any]]:
    keys = [key for key in info if not key.startswith(("_", "final_"))]
    return [dict(zip(keys, row)) for row in zip(*(info[key] for key in keys))]
