"""Training by name. The algorithms plug in through the entry-point group ``semgym.trainers``."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from semgym._internal.optional import RL_EXTRA
from semgym._internal.parallel import OnProgress, Workers
from semgym._internal.plugins import registered
from semgym._internal.storage import PathLike, check_writable
from semgym.envs.catalog import GRAPHS, full_env_id
from semgym.errors import InputError, one_of, whole
from semgym.market.datasets import as_history
from semgym.market.families.arrays import Instance
from semgym.market.families.family import Family, FamilyLike, load_family
from semgym.market.files import load_market
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.networks.base import Network
from semgym.policy.saved import SavedAgent, load_agent, require_fit


@dataclass(frozen=True)
class TrainingRun:
    """One training run. None leaves a choice to the algorithm's defaults."""

    market: Market | None  # None: a family of more than one
    algo: str  # its name in the entry-point group
    env_id: str | None  # the env to train on
    steps: int | None  # of that env
    seed: int  # of the network and the episodes
    reward: Reward | None  # None: the family's own
    greedy: bool  # the env's ``greedy`` argument
    path: Path | None  # where the best agent so far is kept
    family: Family | None = None  # what it trains on, even if that is one market
    start: SavedAgent | None = None  # the agent to go on from
    max_violations: float | None = None  # per arrival
    history: History | None = None  # what it trains on, in place of a market and a family

    def draw(self, seed: int) -> Instance:
        """The training market of a seed."""
        market, reward = self.family.draw(seed) if self.family else Instance(load_market(self.market or ""))
        return Instance(market, reward if self.reward is None else self.reward)

    def agent(self, env_id: str, network: Network, steps: int) -> SavedAgent:
        """The saved agent of ``network``, ``steps`` into this run."""
        reward = self.draw(0).reward if self.market else self.reward
        if reward is None:
            reward = "rank" if self.history else "the family's"

        trained_on = self.family.name if self.family else "a history" if self.history else "one market"
        line = f"{self.algo} on {trained_on}, seed {self.seed}, {steps} steps"
        return SavedAgent(
            self.market,
            env_id,
            network=network,
            greedy=self.greedy,
            algo=self.algo,
            seed=self.seed,
            steps=steps + (self.start.steps if self.start else 0),
            reward=reward if isinstance(reward, str) else "table",
            lineage=(*(self.start.lineage if self.start else ()), line),
        )

    def identity(self) -> object:
        """For a checkpoint's key, which mustn't depend on what is at ``path`` so far."""
        return vars(self) | {"path": None}


def train(
    market: FamilyLike | History,
    algo: str | None = None,
    *,
    env: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    reward: Reward | None = None,
    greedy: bool | None = None,
    start: SavedAgent | PathLike | None = None,
    max_violations: float | None = None,
    path: PathLike | None = None,
    workers: Workers | None = None,
) -> SavedAgent:
    """Train one agent. Except on a history, this function needs the ``rl`` extra.

    Args:
        market: The market, the ``Family`` of markets or the ``History`` to train on.
        algo: The training algorithm: ``maskable-ppo`` (the default for one market), ``graph`` (the default for a family
            or a graph env), ``prices`` (the default for a history), ``ppo``, ``a2c``, ``sac``, or any other algorithm
            in the entry-point group ``semgym.trainers``.
        env: The env to train on. The default depends on the algorithm.
        steps: The number of env steps to train for. The default depends on the algorithm.
        seed: Seeds the network and the training episodes. The training episodes differ from the episodes that
            evaluation plays with the same seed.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities. The default is the family's own reward, or
            ``"rank"`` if it has none.
        greedy: With False, the agent may refuse an arrival, or give her a worse object than her best free object. The
            default is the value that the ``start`` agent was trained with, or else False for a history and True for a
            market.
        start: An agent to fine-tune or to resume training from, given as a ``SavedAgent``, its path, or the name of a
            shipped agent such as ``"generalist"``.
        max_violations: The largest allowed number of greedy violations per arrival. Setting it implies
            ``greedy=False``.
        path: The file in which the best agent so far is saved during training, and when you press Ctrl-C.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        The agent that scored best on held-out episodes.
        On a family, where scores are noisy, a later agent replaces an earlier agent unless it is clearly worse.
    """
    return train_seeds(
        market,
        algo,
        [seed],
        [path],
        env=env,
        steps=steps,
        reward=reward,
        greedy=greedy,
        start=start,
        max_violations=max_violations,
        workers=workers,
    )[0]


def train_seeds(
    market: FamilyLike | History,
    algo: str | None,
    seeds: Sequence[int],
    paths: Sequence[PathLike | None] | None = None,
    *,
    env: str | None = None,
    steps: int | None = None,
    reward: Reward | None = None,
    greedy: bool | None = None,
    start: SavedAgent | PathLike | None = None,
    max_violations: float | None = None,
    workers: Workers | None = None,
) -> list[SavedAgent]:
    """Train one agent for each seed, side by side where ``workers`` allows."""
    history = as_history(market)
    family = None if history else load_family(market)  # type: ignore[arg-type]
    workers = workers or Workers()
    earlier = start if start is None or isinstance(start, SavedAgent) else load_agent(start)
    if family:
        _check_trainable(family, reward, earlier)
    elif algo not in (None, "prices") or max_violations is not None:
        raise InputError(
            "a history is learned by the algorithm prices, which takes no max_violations. For another algorithm, train "
            "your own model on Stream-v0, as examples/learn_from_history.py does."
        )
    elif greedy is None and earlier is None:
        greedy = False

    env_id = full_env_id(env) if env else None
    if earlier:
        env_id = env_id or earlier.env_id
        algo = algo or earlier.algo
    only = family.only if family else None
    algo = algo or ("prices" if history else "maskable-ppo" if only and env_id not in GRAPHS else "graph")

    run = TrainingRun(
        market=only.market if only else None,
        algo=one_of(algo, registered("semgym.trainers"), "algorithm"),
        env_id=env_id,
        steps=None if steps is None else whole(steps, "steps"),
        seed=0,
        reward=reward,
        greedy=_is_greedy(greedy, max_violations, earlier),
        path=None,
        family=family,
        start=earlier,
        max_violations=max_violations,
        history=history,
    )

    targets = [None if path is None else Path(path).absolute() for path in paths or [None] * len(seeds)]
    for target in filter(None, targets):
        check_writable(target)

    # A cluster's workers may not share this machine's files, so their agents are saved only here, at the end.
    runs = [
        replace(run, seed=whole(seed, "seed", 0), path=None if workers.scheduler else target)
        for seed, target in zip(seeds, targets)
    ]
    agents = [SavedAgent.from_arrays(arrays) for arrays in workers.map(_learn, runs, f"training {algo}", reports=True)]
    for agent, path in zip(agents, targets):
        if path:
            agent.save(path)
    return agents


def _check_trainable(family: Family, reward: Reward | None, earlier: SavedAgent | None) -> None:
    first = family.draw(0)
    edge_utility(first.market, first.reward if reward is None else reward)
    if family.only and not first.market.arrivals_per_period.any():
        raise InputError("nobody arrives in this market, so there is nothing to learn.")
    if earlier:
        require_fit(earlier, first.market, "the agent to go on from")


def _is_greedy(greedy: bool | None, max_violations: float | None, earlier: SavedAgent | None) -> bool:
    if max_violations is not None:
        if not (isinstance(max_violations, int | float) and 0 <= max_violations <= 1):
            raise InputError(f"max_violations is a share of the arrivals, from 0 to 1, not {max_violations!r}.")
        if greedy:
            raise InputError("max_violations is for an agent that isn't greedy. Leave out greedy=True (--greedy).")
        return False
    if greedy is None:
        return earlier is None or earlier.greedy
    return greedy


def _learn(run: TrainingRun, report: OnProgress | None = None) -> dict[str, np.ndarray]:
    try:
        trainer = registered("semgym.trainers")[run.algo].load()
    except ImportError as error:
        raise InputError(f"Training {RL_EXTRA} ({error})") from None
    return trainer(run, report).to_arrays()
