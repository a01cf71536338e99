"""Trains stable-baselines3 learners with settings that work untuned, and keeps the best agent seen."""

import random
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from semgym.catalog import MATCHING, POSTED_PRICE, SEQUENTIAL
from semgym.envs.wrappers import TrainableMatching
from semgym.errors import InputError, ResultWarning
from semgym.evaluation.evaluate import evaluate
from semgym.market.rewards import edge_utility
from semgym.parallel import OnProgress
from semgym.policy.saved import SavedAgent
from semgym.policy.trainers import TrainingRun

from .export import export
from .vec_env import MarketVecEnv

_CHECKS = 20  # points on the learning curve, after the untrained one


def _falling(start: float) -> Callable[[float], float]:
    return lambda remaining: start * max(remaining, 0.02)


@dataclass(frozen=True)
class _Recipe:
    model: Any
    envs: tuple[str, ...]  # the default first
    steps: int
    copies: int
    settings: dict[str, Any]


_PPO = {"n_steps": 32, "n_epochs": 6, "gae_lambda": 0.8, "learning_rate": _falling(3e-3)}
_RECIPES = {
    "maskable-ppo": _Recipe(MaskablePPO, (SEQUENTIAL,), 1_000_000, 128, {**_PPO, "ent_coef": 0.01}),
    "ppo": _Recipe(PPO, (POSTED_PRICE, SEQUENTIAL, MATCHING), 400_000, 128, _PPO),
    "a2c": _Recipe(
        A2C,
        (POSTED_PRICE, SEQUENTIAL, MATCHING),
        400_000,
        64,
        {"n_steps": 8, "gae_lambda": 0.8, "normalize_advantage": True, "learning_rate": _falling(2e-3)},
    ),
    "sac": _Recipe(
        SAC,
        (POSTED_PRICE, MATCHING),
        64_000,
        16,
        {"learning_rate": 1e-3, "ent_coef": "auto_0.05", "tau": 0.02, "policy_kwargs": {"net_arch": [64, 64]}},
    ),
}


class _Centred(VecEnvWrapper):
    """Takes SD-RTB's mean off each arrival's reward and scales returns to about 1.

    No action changes who arrives, so the best policy stays the same, but the critic has far less to fit.
    """

    def __init__(self, envs: VecEnv, baseline: float, scale: float) -> None:
        super().__init__(envs)
        self._baseline, self._scale = baseline, scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, over, infos = self.venv.step_wait()
        placed = np.array([info["assignment"] for info in infos]).sum((1, 2)) if "assignment" in infos[0] else 1
        return observations, ((rewards - self._baseline * placed) / self._scale).astype(np.float32), over, infos


class _Keeper(BaseCallback):
    """Scores the agent on held-out episodes as it learns, and keeps the best."""

    def __init__(self, run: TrainingRun, env_id: str, steps: int, seed: int, report: OnProgress | None) -> None:
        super().__init__()
        self._run, self._env_id, self._steps, self._seed, self._report = run, env_id, steps, seed, report
        self._curve: list[tuple[int, float]] = []
        self.best: SavedAgent

    def check(self) -> None:
        run, market = self._run, self._run.market
        agent = export(self.model, run, self._env_id)
        episodes = int(np.clip(20_000 / market.arrivals_per_period.sum(), 20, 1000))
        with warnings.catch_warnings():  # an untrained agent asks for what it can't have
            warnings.simplefilter("ignore", ResultWarning)
            score = evaluate(agent, market, episodes, self._seed, reward=run.reward).interval("reward").mean
        if not any(earlier > score for _, earlier in self._curve):
            self.best = agent
        self._curve.append((agent.steps, score))
        self.best = replace(self.best, curve=np.array(self._curve))
        if run.path:
            self.best.save(run.path)

    def _on_rollout_start(self) -> None:
        if not self._curve or self.num_timesteps >= self._curve[-1][0] + self._steps / _CHECKS:
            self.check()
        if self._report:
            self._report(min(self.num_timesteps / self._steps, 1))

    def _on_step(self) -> bool:
        return True


@contextmanager
def _isolated() -> Iterator[None]:
    """One thread, so that results don't depend on the cores; and put back the global generators that SB3 seeds."""
    threads, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(numpy)  # noqa: NPY002


def _make_envs(run: TrainingRun, env_id: str, copies: int) -> VecEnv:
    arguments: dict[str, Any] = {"market": run.market, "reward": run.reward}
    if env_id == MATCHING:
        return DummyVecEnv([lambda: TrainableMatching(gym.make(MATCHING, **arguments))] * copies)
    return MarketVecEnv(env_id, copies, **arguments, **({"greedy": run.greedy} if env_id == SEQUENTIAL else {}))


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    recipe, market = _RECIPES[run.algo], run.market
    env_id = run.env_id or (recipe.envs[0] if run.greedy or SEQUENTIAL not in recipe.envs else SEQUENTIAL)
    if env_id not in recipe.envs:
        raise InputError(f"{run.algo} doesn't fit {env_id}'s actions. It trains on {' or '.join(recipe.envs)}.")
    if not run.greedy and env_id == POSTED_PRICE:
        raise InputError(f"every action of {env_id} is greedy. For a policy that may refuse, use {SEQUENTIAL}.")
    # Derived seeds, so that training never sees the episodes that the same seed evaluates on.
    model_seed, held_out = np.random.default_rng([run.seed, 3]).integers(2**31, 2**32 - 2**16, 2).tolist()
    table = len(market.types) * len(market.objects)
    large = env_id != SEQUENTIAL and table > 5000  # each step is then a sizeable flow problem
    steps = run.steps or recipe.steps // (4 if large else 1)
    copies = int(np.clip(min(steps // 640, 1_000_000 // table if large else steps), 1, recipe.copies))
    settings = dict(recipe.settings)
    if "n_epochs" in settings:  # PPO: four minibatches to a rollout
        settings["batch_size"] = copies * settings["n_steps"] // 4
    baseline = evaluate("sd-rtb", market, 20, held_out, reward=run.reward).interval("reward").mean
    scale = (np.abs(edge_utility(market, run.reward)).max() or 1) * market.arrivals_per_period.sum() ** 0.5 / 2
    keeper = _Keeper(run, env_id, steps, held_out, report)
    with _isolated():
        envs = _Centred(_make_envs(run, env_id, copies), np.nan_to_num(baseline), scale)
        model = recipe.model("MlpPolicy", envs, gamma=1.0, seed=model_seed, device="cpu", **settings)
        model.set_logger(Logger(None, []))
        keeper.init_callback(model)
        try:
            model.learn(steps, keeper)
        except KeyboardInterrupt:
            keeper.check()
            raise
        keeper.check()
    return keeper.best
