"""Wrappers that reshape a vector env's rewards for the stable-baselines3 learners."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

_FIRST_PENALTY = 0.1  # in units of the largest reward
_PENALTY_RANGE = 2.0  # how far the penalty can rise over a whole run, in the same units
_BUDGET_MARGIN = 0.02  # added to the budget in the cap on the excess cost, so that the cap is never 0


class CentredRewards(VecEnvWrapper):
    """Takes a baseline off each arrival's reward, and scales returns to about 1.

    No action changes who arrives, so the best policy stays the same, but the critic has far less to fit.
    """

    def __init__(self, envs: VecEnv, baseline: float, scale: float) -> None:
        super().__init__(envs)
        self._baseline = baseline
        self._scale = scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()

        # A step that reports an assignment places a whole period. Any other places one arrival.
        arrivals = np.array([info["assignment"] for info in infos]).sum((1, 2)) if "assignment" in infos[0] else 1
        centred = (rewards - self._baseline * arrivals) / self._scale
        return observations, centred.astype(np.float32), dones, infos


class CostPenalty(VecEnvWrapper):
    """Charges a penalty for the env's cost, and moves the penalty until the cost meets the budget."""

    def __init__(self, envs: VecEnv, budget: float, largest_reward: float, steps: int) -> None:
        super().__init__(envs)
        self._budget = budget
        self._most_excess = budget + _BUDGET_MARGIN  # an untrained agent's excess cost is no guide, so it is capped
        self._penalty = _FIRST_PENALTY * largest_reward
        self._step_size = _PENALTY_RANGE * largest_reward / (steps * self._most_excess)

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos])

        excess = min(costs.mean() - self._budget, self._most_excess)
        self._penalty = max(self._penalty + self._step_size * len(costs) * excess, 0.0)
        return observations, (rewards - self._penalty * costs).astype(np.float32), dones, infos
