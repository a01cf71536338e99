"""Trains stable-baselines3 learners with settings that work untuned, and keeps the best agent seen."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from sb3_contrib import MaskablePPO
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from semgym._internal.parallel import OnProgress
from semgym.envs.catalog import GRAPH, GRAPHS, MATCHING, PLACING_ENVS, POSTED_PRICE, SEQUENTIAL, STAGED_GRAPH
from semgym.errors import InputError
from semgym.evaluation.evaluate import evaluate
from semgym.market.market import Market
from semgym.market.rewards import edge_utility
from semgym.policy.saved import SavedAgent
from semgym.policy.training import TrainingRun

from ..graph.policy import GraphPolicy
from ..vec_env import MarketVecEnv
from .export import export, load_actor
from .graph.training import reads_hints
from .isolation import isolated
from .validation import Validator

_LARGE_TABLE = 5000  # types × objects, past which a step is slow
_LARGE_SLOWDOWN = 4  # a large market trains for this many times fewer steps by default
_MOST_CELLS = 1_000_000  # copies × types × objects, for a large market
_FEWEST_STEPS_PER_COPY = 640
_PPO_MINIBATCHES = 4  # to a rollout
_BASELINE_EPISODES = 20
_FIRST_PENALTY = 0.1  # in units of the largest reward
_PENALTY_RANGE = 2.0  # how far the penalty can rise over a whole run, in the same units
_BUDGET_MARGIN = 0.02  # added to the budget in the cap on the excess cost, so that the cap is never 0


def _linear_decay(start: float) -> Callable[[float], float]:
    """A learning rate that falls with the share of training that remains."""
    return lambda remaining: start * max(remaining, 0.02)


@dataclass(frozen=True)
class _Recipe:
    """The defaults of one algorithm."""

    model_class: Any  # from stable-baselines3 or sb3-contrib
    env_ids: tuple[str, ...]  # the envs that it can train on, with the default first
    steps: int  # the default length of a run
    copies: int  # the most envs that it steps side by side
    settings: dict[str, Any]  # arguments for ``model_class``


_PPO_SETTINGS = {"n_steps": 32, "n_epochs": 6, "gae_lambda": 0.8, "learning_rate": _linear_decay(3e-3)}
_RECIPES = {
    "maskable-ppo": _Recipe(
        MaskablePPO, (SEQUENTIAL, *GRAPHS), steps=1_000_000, copies=128, settings={**_PPO_SETTINGS, "ent_coef": 0.01}
    ),
    "ppo": _Recipe(PPO, (POSTED_PRICE, SEQUENTIAL, MATCHING), steps=400_000, copies=128, settings=_PPO_SETTINGS),
    "a2c": _Recipe(
        A2C,
        (POSTED_PRICE, SEQUENTIAL, MATCHING),
        steps=400_000,
        copies=64,
        settings={"n_steps": 8, "gae_lambda": 0.8, "normalize_advantage": True, "learning_rate": _linear_decay(2e-3)},
    ),
    "sac": _Recipe(
        SAC,
        (POSTED_PRICE, MATCHING),
        steps=64_000,
        copies=16,
        settings={"learning_rate": 1e-3, "ent_coef": "auto_0.05", "tau": 0.02, "policy_kwargs": {"net_arch": [64, 64]}},
    ),
}
_GRAPH_RECIPE = _Recipe(  # replaces maskable-ppo's on the graph envs
    MaskablePPO,
    GRAPHS,
    steps=200_000,
    copies=32,
    settings={**_PPO_SETTINGS, "n_epochs": 2, "learning_rate": _linear_decay(5e-4)},
)


def train(run: TrainingRun, report: OnProgress | None = None) -> SavedAgent:
    """Train with ``run.algo``, and return the agent that did best on held-out episodes."""
    env_id = _choose_env(run)
    recipe = _GRAPH_RECIPE if env_id in GRAPHS else _RECIPES[run.algo]
    steps = run.steps or _default_steps(run, recipe, env_id)
    validator = Validator(run, steps, report)

    with isolated():
        model = _new_model(run, recipe, env_id, steps, validator)
        current_agent = partial(export, model, run, env_id)
        with validator.validating_at_end(current_agent):
            model.learn(steps, _ValidationCallback(validator, current_agent))
    return validator.best


class _ValidationCallback(BaseCallback):
    def __init__(self, validator: Validator, current_agent: Callable[[], SavedAgent]) -> None:
        super().__init__()
        self._validator = validator
        self._current_agent = current_agent

    def _on_rollout_start(self) -> None:
        self._validator.on_progress(self.num_timesteps, self._current_agent)

    def _on_step(self) -> bool:
        return True


def _choose_env(run: TrainingRun) -> str:
    """The id of the env that the run asks for, or of its default. An env that doesn't suit the run is refused."""
    env_ids = _RECIPES[run.algo].env_ids
    if run.env_id:
        env_id = run.env_id
    elif run.market is None:
        env_id = GRAPH
    elif not run.greedy and SEQUENTIAL in env_ids:
        env_id = SEQUENTIAL
    else:
        env_id = env_ids[0]

    if run.market is None and (env_id not in GRAPHS or env_id not in env_ids):
        raise InputError(
            f"a family of markets needs {GRAPH} or {STAGED_GRAPH}, and the algorithm graph or maskable-ppo."
        )
    if _most_alike(env_id) not in env_ids:
        raise InputError(f"{run.algo} doesn't fit {env_id}'s actions. It trains on {' or '.join(env_ids)}.")
    if not run.greedy and env_id == POSTED_PRICE:
        raise InputError(f"every action of {env_id} is greedy. For a policy that may refuse, use {SEQUENTIAL}.")
    if run.max_violations is not None and not PLACING_ENVS[env_id].by_arrival:
        raise InputError(f"{env_id} doesn't count greedy violations. To limit them, use {SEQUENTIAL} or {GRAPH}.")
    return env_id


def _most_alike(env_id: str) -> str:
    """For an env that no recipe names, the one with its kind of action."""
    if any(env_id in recipe.env_ids for recipe in _RECIPES.values()):
        return env_id
    return SEQUENTIAL if PLACING_ENVS[env_id].by_arrival else POSTED_PRICE


def _is_large(market: Market, env_id: str) -> bool:
    """Whether each step is a sizeable flow problem or table."""
    return env_id != SEQUENTIAL and len(market.types) * len(market.objects) > _LARGE_TABLE


def _default_steps(run: TrainingRun, recipe: _Recipe, env_id: str) -> int:
    return recipe.steps // _LARGE_SLOWDOWN if _is_large(run.draw(0).market, env_id) else recipe.steps


def _copies(market: Market, recipe: _Recipe, env_id: str, steps: int) -> int:
    """How many envs to step side by side. A short run or a large market takes fewer than the recipe's."""
    copies = min(recipe.copies, steps // _FEWEST_STEPS_PER_COPY)
    if _is_large(market, env_id):
        copies = min(copies, _MOST_CELLS // (len(market.types) * len(market.objects)))
    return max(copies, 1)


def _make_envs(run: TrainingRun, env_id: str, copies: int) -> VecEnv:
    record = PLACING_ENVS[env_id]
    market, reward = run.draw(0)
    arguments: dict[str, Any] = {"market": market, "reward": reward}
    if record.pads and run.family:
        arguments = {"market": run.family, "reward": run.reward}
    if record.by_arrival:
        arguments["greedy"] = run.greedy

    if record.vector_entry_point:
        return MarketVecEnv(env_id, copies, **arguments)
    return DummyVecEnv([partial(record.learner_env, **arguments)] * copies)


def _new_model(run: TrainingRun, recipe: _Recipe, env_id: str, steps: int, validator: Validator) -> Any:
    market, reward = run.draw(0)
    copies = _copies(market, recipe, env_id, steps)
    envs = _make_envs(run, env_id, copies)

    largest_reward = np.abs(edge_utility(market, reward)).max()
    if run.max_violations is not None:
        envs = CostPenalty(envs, run.max_violations, largest_reward, steps)
    if env_id not in GRAPHS:  # GraphPolicy's critic values the supply, so it needs the rewards as they are
        sd_rtb = evaluate("sd-rtb", market, _BASELINE_EPISODES, validator.held_out_seed, reward=reward)
        baseline = np.nan_to_num(sd_rtb.interval("reward").mean)
        scale = (largest_reward or 1) * market.arrivals_per_period.sum() ** 0.5 / 2
        envs = CentredRewards(envs, baseline, scale)

    policy: Any = "MlpPolicy"
    settings = dict(recipe.settings)
    if env_id in GRAPHS:
        policy = GraphPolicy
        settings["policy_kwargs"] = {"greedy": run.greedy, "reads_hints": reads_hints(run, env_id)}
    if recipe.model_class in (PPO, MaskablePPO):
        settings["batch_size"] = copies * settings["n_steps"] // _PPO_MINIBATCHES

    model = recipe.model_class(policy, envs, gamma=1.0, seed=validator.model_seed, device="cpu", **settings)
    model.set_logger(Logger(None, []))
    if run.start:
        load_actor(model, run, env_id)
    return model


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
