"""Small jobs that between them call every kernel, with the types of argument that real jobs have."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import semgym
from semgym._internal.compiler.backend import can_use_private_parts, progress
from semgym._internal.compiler.cache import cache_root, is_writable
from semgym._internal.compiler.interpreter import compiled_only
from semgym._internal.parallel import Arrays, Workers
from semgym.envs.catalog import ENVS
from semgym.errors import InputError, ResultWarning
from semgym.market.history import History
from semgym.market.market import Market

_BASE_OBJECTS = {"a": 2, "b": 2}
_BASE = {"periods": 3, "objects": _BASE_OBJECTS, "types": {"keen": "a", "easy": "a = b", "picky": "a > b"}}
_VARIATIONS: list[dict[str, Any]] = [
    {},  # arrivals come alone
    {"arrivals_per_period": 3, "process": "poisson"},
    {"inflow": {"a": 0.5}},
    {"arrivals_per_period": 2, "inflow": {"a": 0.5}, "mix_concentration": 2},
    {"stays": {"keen": 1, "easy": {"mean": 2}}},
    {"stays": {"keen": 1, "easy": {"mean": 2}}, "arrivals_per_period": 2},
]


def _markets() -> list[Market]:
    return [Market.from_dict(_BASE | variation) for variation in _VARIATIONS]


def _play(*policies: str, metrics: tuple[str, ...] = ()) -> None:
    for market in _markets():
        semgym.compare(market, policies, episodes=2, metrics=metrics)


def _solve() -> None:
    for market in _markets():
        if not market.dynamics.has_stays:
            semgym.certify(semgym.solve(market))
    semgym.evaluate("sem-rtb", _BASE, episodes=2)


def _play_a_large_graph() -> None:
    """SEM has short cuts for lone arrivals on a graph of many edges."""
    ranks = np.where(np.random.default_rng(0).random((40, 40)) < 0.4, 0, -1)
    semgym.evaluate("sem", Market.from_ranks(ranks, periods=40), episodes=2)
    semgym.evaluate("message-passing", Market.from_ranks(ranks, periods=40), episodes=2, forecast="none")


def _step_envs() -> None:
    for record in ENVS.values():
        for market in _markets():
            env = gym.make(record.id, market=market)
            env.reset(seed=0)
            env.action_space.seed(0)
            for _ in range(20):
                _, _, terminated, truncated, _ = env.step(env.action_space.sample())
                if terminated or truncated:
                    env.reset()

            if record.vector_entry_point:
                envs = gym.make_vec(record.id, 2, market=market)
                envs.reset(seed=0)
                envs.action_space.seed(0)
                for _ in range(20):
                    envs.step(envs.action_space.sample())


def _score_models() -> None:
    """A model is scored through its env's interface, which has kernels of its own."""

    def first_allowed(observation: Any, action_masks: np.ndarray) -> int:
        return int(action_masks.argmax())

    for market in _markets():
        for env in ("Sequential-v0", "Graph-v1"):
            semgym.evaluate(first_allowed, market, episodes=2, env=env)
        semgym.evaluate(lambda _: np.zeros(len(_BASE_OBJECTS)), market, episodes=2, env="PostedPrice-v0")


def _ask_the_optimum() -> None:
    """The exact optimum as a policy, as an expert, and as the benchmark's way to take luck out of a reward."""
    for market in _markets():
        if market.mix_concentration is not None:
            continue
        semgym.compare(market, ["optimal", "optimal-unconstrained"], episodes=2, ceilings=False)
        env = gym.make("SemGym/Graph-v1", market=market)
        observation, _ = env.reset(seed=0)
        semgym.expert("optimal", env).action_values(observation)
    semgym.benchmark(["sd-rtb"], ["small", "small-batches", "two-stays"], markets=2, incentives=False)


def _play_a_history() -> None:
    history = History.from_arrays(np.zeros((40, 2)), periods=np.arange(40) // 4, stays=2, values=np.arange(40))
    past, future = history.split(0.5)
    semgym.compare(future, [semgym.train(past, steps=1), "threshold", "bid-price", "sem"], episodes=1, past=past)


def _place() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ledger = Path(folder, "ledger.sqlite")
        semgym.match(_BASE, dict.fromkeys("pqr", "a"), ledger)
        semgym.record(ledger, capacity={"a": 3})
        semgym.match(_BASE, None, ledger, serve_waiting=True)


def _study_lies() -> None:
    semgym.misreport(_BASE | {"arrivals_per_period": 2}, ["sem", "boston"], sizes=[1], draws=2)


# Jobs that share few kernels come first, so that two processes seldom compile the same kernel.
JOBS: dict[str, Callable[[], None]] = {
    "SEM": partial(_play, "sem", "sem-adaptive", metrics=("all",)),
    "networks": partial(_play, "generalist", "generalist-unconstrained"),
    "large graphs": _play_a_large_graph,
    "envs": _step_envs,
    "planners": partial(_play, "message-passing", "lookahead", "lookahead-unconstrained", "fluid-lp"),
    "simple rules": partial(_play, "sd-rtb", "balance", "ranking", "random", "short-stays-first", "boston"),
    "models": _score_models,
    "optima": _ask_the_optimum,
    "equilibria": _solve,
    "histories": _play_a_history,
    "placing": _place,
    "lies": _study_lies,
}


def _run(job: str) -> Arrays:
    compiled_before = progress.compiled
    with compiled_only(), warnings.catch_warnings():
        warnings.simplefilter("ignore", ResultWarning)
        warnings.filterwarnings("ignore", ".*is out of date")
        JOBS[job]()
    return {"compiled": np.array(progress.compiled - compiled_before), "failed": np.array(progress.has_failed_to_write)}


def fill_cache(workers: Workers) -> int:
    """Compile whatever isn't in the cache. Returns the number of functions that had to be compiled."""
    unwritable = InputError(f"{cache_root()}: the cache can't be written. Set NUMBA_CACHE_DIR to a folder that can.")
    if not is_writable(cache_root()):
        raise unwritable
    if not can_use_private_parts():
        raise InputError("semgym can't cache its kernels with this release of numba. Install an earlier release.")

    results = workers.map(_run, list(JOBS), "compiling")
    if any(result["failed"] for result in results):
        raise unwritable
    return int(sum(result["compiled"] for result in results))
