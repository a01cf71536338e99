"""Trains stable-baselines3 learners with settings that work untuned, and keeps the best agent seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym
import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from semgym.catalog import GRAPH, MATCHING, PLACING_ENVS, POSTED_PRICE, SEQUENTIAL
from semgym.errors import InputError
from semgym.evaluation.evaluate import evaluate
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.parallel import OnProgress
from semgym.policy.saved import SavedAgent
from semgym.policy.trainers import TrainingRun

from .export import export, load_actor
from .graph.policy import GraphPolicy
from .keeper import Keeper, isolated
from .vec_env import MarketVecEnv

_PENALTY_PACE = 2.0  # how far the penalty can move over a whole run, in largest rewards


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
    "maskable-ppo": _Recipe(MaskablePPO, (SEQUENTIAL, GRAPH), 1_000_000, 128, {**_PPO, "ent_coef": 0.01}),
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
_ON_GRAPHS = _Recipe(MaskablePPO, (GRAPH,), 200_000, 32, {**_PPO, "n_epochs": 2, "learning_rate": _falling(5e-4)})


class _Centred(VecEnvWrapper):
    """Takes SD-RTB's mean off each arrival's reward and scales returns to about 1.

    No action changes who arrives, so the best policy stays the same, but the critic has far less to fit.
    """

    def __init__(self, envs: VecEnv, baseline: float, scale: float) -> None:
        super().__init__(envs)
        self._baseline = baseline
        self._scale = scale

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, over, infos = self.venv.step_wait()
        placed = np.array([info["assignment"] for info in infos]).sum((1, 2)) if "assignment" in infos[0] else 1
        return observations, ((rewards - self._baseline * placed) / self._scale).astype(np.float32), over, infos


class _Budgeted(VecEnvWrapper):
    """Charges a penalty for the env's cost, and moves the penalty until the cost meets the budget."""

    def __init__(self, envs: VecEnv, budget: float, most_reward: float, steps: int) -> None:
        super().__init__(envs)
        self._budget = budget
        self._penalty = 0.1 * most_reward
        self._pace = _PENALTY_PACE * most_reward / (steps * (budget + 0.02))

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, over, infos = self.venv.step_wait()
        costs = np.array([info["cost"] for info in infos])
        excess = min(costs.mean() - self._budget, self._budget + 0.02)  # an untrained agent's is no guide
        self._penalty = max(self._penalty + self._pace * len(costs) * excess, 0.0)
        return observations, (rewards - self._penalty * costs).astype(np.float32), over, infos


class _Watch(BaseCallback):
    def __init__(self, keeper: Keeper, agent: Callable[[], SavedAgent]) -> None:
        super().__init__()
        self._keeper = keeper
        self._agent = agent

    def _on_rollout_start(self) -> None:
        self._keeper.pass_by(self.num_timesteps, self._agent)

    def _on_step(self) -> bool:
        return True


def _make_envs(run: TrainingRun, env_id: str, copies: int) -> VecEnv:
    record = PLACING_ENVS[env_id]
    first = run.draw(0)
    arguments: dict[str, Any] = {"market": first.market, "reward": first.reward}
    if record.learner_wrapper:
        return DummyVecEnv([lambda: resolve_name(record.learner_wrapper or "")(gym.make(env_id, **arguments))] * copies)
    if record.pads and run.family:
        arguments = {"market": run.family, "reward": run.reward}
    return MarketVecEnv(env_id, copies, **arguments, **({"greedy": run.greedy} if record.takes_greedy else {}))


def _recipe(run: TrainingRun) -> tuple[_Recipe, str]:
    recipe = _RECIPES[run.algo]
    usual = recipe.envs[0] if run.greedy or SEQUENTIAL not in recipe.envs else SEQUENTIAL
    env_id = run.env_id or (usual if run.market else GRAPH)
    if run.market is None and (env_id != GRAPH or GRAPH not in recipe.envs):
        raise InputError(f"a family of markets needs {GRAPH}, and the algorithm graph or maskable-ppo.")
    if env_id not in recipe.envs:
        raise InputError(f"{run.algo} doesn't fit {env_id}'s actions. It trains on {' or '.join(recipe.envs)}.")
    if not run.greedy and env_id == POSTED_PRICE:
        raise InputError(f"every action of {env_id} is greedy. For a policy that may refuse, use {SEQUENTIAL}.")
    if run.max_violations is not None and not PLACING_ENVS[env_id].takes_greedy:
        raise InputError(f"{env_id} gives no cost for a violation. For a budget, use {SEQUENTIAL} or {GRAPH}.")
    return (_ON_GRAPHS if env_id == GRAPH else recipe), env_id


def _new_model(run: TrainingRun, recipe: _Recipe, env_id: str, steps: int, keeper: Keeper) -> Any:
    market, reward = run.draw(0)
    table = len(market.types) * len(market.objects)
    settings = dict(recipe.settings)
    most = 1_000_000 // table if _is_large(market, env_id) else steps
    copies = int(np.clip(min(steps // 640, most), 1, recipe.copies))
    if "n_epochs" in settings:  # PPO: four minibatches to a rollout
        settings["batch_size"] = copies * settings["n_steps"] // 4
    envs = _make_envs(run, env_id, copies)
    policy = "MlpPolicy"
    if run.max_violations is not None:
        envs = _Budgeted(envs, run.max_violations, np.abs(edge_utility(market, reward)).max(), steps)
    if env_id == GRAPH:  # its critic values the supply, so rewards stay as they are
        policy, settings["policy_kwargs"] = GraphPolicy, {"greedy": run.greedy}  # type: ignore[assignment]
    else:
        baseline = evaluate("sd-rtb", market, 20, keeper.held_out_seed, reward=reward).interval("reward").mean
        scale = (np.abs(edge_utility(market, reward)).max() or 1) * market.arrivals_per_period.sum() ** 0.5 / 2
        envs = _Centred(envs, np.nan_to_num(baseline), scale)
    model = recipe.model(policy, envs, gamma=1.0, seed=keeper.model_seed, device="cpu", **settings)
    model.set_logger(Logger(None, []))
    if run.start:
        load_actor(model, run, env_id)
    return model


def _is_large(market: Market, env_id: str) -> bool:
    """Whether each step is a sizeable flow problem or table."""
    return env_id != SEQUENTIAL and len(market.types) * len(market.objects) > 5000


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    recipe, env_id = _recipe(run)
    steps = run.steps or recipe.steps // (4 if _is_large(run.draw(0).market, env_id) else 1)
    keeper = Keeper(run, steps, report)
    with isolated():
        model = _new_model(run, recipe, env_id, steps, keeper)
        agent = partial(export, model, run, env_id)
        with keeper.watching(agent):
            model.learn(steps, _Watch(keeper, agent))
    return keeper.best
