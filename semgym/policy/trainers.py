"""Training by name. The algorithms plug in through the entry-point group ``semgym.trainers``."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from semgym.catalog import full_env_id
from semgym.errors import InputError, one_of, whole
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.parallel import OnProgress, Workers
from semgym.policy.registry import registered
from semgym.policy.saved import SavedAgent
from semgym.policy.sb3 import RL_EXTRA
from semgym.storage import PathLike, check_writable


@dataclass(frozen=True)
class TrainingRun:
    """One training run. None leaves a choice to the algorithm's defaults."""

    market: Market
    algo: str
    env_id: str | None
    steps: int | None
    seed: int
    reward: Reward
    greedy: bool
    path: Path | None  # where the best agent so far is kept

    def identity(self) -> object:
        """For a checkpoint's key, which mustn't depend on what is at ``path`` so far."""
        return vars(self) | {"path": None}


Lesson = TrainingRun  # its name in release 0.1.0


def train(
    market: MarketLike,
    algo: str = "maskable-ppo",
    *,
    env: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    reward: Reward = "rank",
    greedy: bool = True,
    path: PathLike | None = None,
    workers: Workers | None = None,
) -> SavedAgent:
    """Train one agent. It needs the ``rl`` extra.

    Args:
        market: The market to train on.
        algo: ``maskable-ppo``, ``ppo``, ``a2c``, ``sac``, or another in the entry-point group ``semgym.trainers``.
        env: The env to train on. The default depends on the algorithm.
        steps: How many env steps. The default depends on the algorithm.
        seed: Seeds the network and the episodes, which are never those that the same seed evaluates on.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: With False, the agent may refuse or downgrade an arrival.
        path: Where the best agent so far is saved as training goes, and on Ctrl-C.
        workers: Where the work runs. By default, here.

    Returns:
        The agent that scored best on held-out episodes.
    """
    return train_seeds(
        market, algo, [seed], [path], env=env, steps=steps, reward=reward, greedy=greedy, workers=workers
    )[0]


def train_seeds(
    market: MarketLike,
    algo: str,
    seeds: Sequence[int],
    paths: Sequence[PathLike | None] | None = None,
    *,
    env: str | None = None,
    steps: int | None = None,
    reward: Reward = "rank",
    greedy: bool = True,
    workers: Workers | None = None,
) -> list[SavedAgent]:
    """Train one agent for each seed, side by side where ``workers`` allows."""
    market, workers = load_market(market), workers or Workers()
    one_of(algo, registered("semgym.trainers"), "algorithm")
    edge_utility(market, reward)
    if not market.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so there is nothing to learn.")
    targets = [None if path is None else Path(path).absolute() for path in paths or [None] * len(seeds)]
    for target in filter(None, targets):
        check_writable(target)
    env_id, steps = env and full_env_id(env), None if steps is None else whole(steps, "steps")
    runs = [  # a cluster's workers may not share this machine's files
        TrainingRun(
            market, algo, env_id, steps, whole(seed, "seed", 0), reward, greedy, None if workers.scheduler else target
        )
        for seed, target in zip(seeds, targets)
    ]
    agents = [SavedAgent.from_arrays(arrays) for arrays in workers.map(_learn, runs, f"training {algo}", reports=True)]
    for agent, path in zip(agents, targets):
        if path:
            agent.save(path)
    return agents


def _learn(run: TrainingRun, report: OnProgress | None = None) -> dict[str, np.ndarray]:
    try:
        trainer = registered("semgym.trainers")[run.algo].load()
    except ImportError as error:
        raise InputError(f"Training {RL_EXTRA} ({error})") from None
    return trainer(run, report).to_arrays()
