"""Finds, inside an env and its wrappers, each copy's arrival and the episode that she is in."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from semgym._internal.optional import is_vec_env
from semgym.envs.arrival import ArrivalEnv
from semgym.envs.driver import ArrivalDriver
from semgym.envs.graph_episodes import GraphEpisodes
from semgym.envs.graph_interface import GraphInterface
from semgym.envs.interface import ArrivalInterface, rows_of
from semgym.envs.labels import is_passive
from semgym.envs.sequential_interface import SequentialInterface
from semgym.errors import InputError
from semgym.simulator.queue import NOBODY, Queue
from semgym.simulator.state import KEYS, State, stream_of

_PASSIVE_VECTOR_WRAPPERS = ("VecMonitor", "VecCheckNan", "RecordEpisodeStatistics")


class EnvCopy(NamedTuple):
    """One copy of an env in which a step places one arrival, as it stands now."""

    interface: ArrivalInterface
    state: State
    queue: Queue
    row: int  # the copy's, in the state and the queue
    driver: ArrivalDriver

    @property
    def episode(self) -> int:
        """A number that changes when an episode starts, unless the same seed starts it again."""
        return self.state.streams.item(stream_of(self.row, KEYS))

    @property
    def period(self) -> int:
        return self.state.period.item(self.row)

    @property
    def arrival(self) -> int:
        """The type whose turn it is, or NOBODY."""
        return self.queue.current.item(self.row)

    @property
    def waiting(self) -> np.ndarray:
        """(K,) those behind her."""
        return self.state.waiting[self.row].copy()

    @property
    def present(self) -> np.ndarray:
        """(K,) she and those behind her."""
        present = self.waiting
        present[self.arrival] += self.arrival != NOBODY
        return present

    @property
    def supply(self) -> np.ndarray:
        return self.state.supply[self.row].copy()

    @property
    def mask(self) -> np.ndarray:
        """(X+1,) which objects she may be given, with the outside option last."""
        return self.queue.mask[self.row]

    def action_of(self, x: int) -> int:
        return self.interface.last_action if x == self.interface.graph.objects else x


def _layers(env: Any) -> Iterator[Any]:
    """The env's wrappers from the outside in, and then the env itself."""
    yield env
    if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        yield from _layers(env.env)
    elif is_vec_env(env, "VecEnvWrapper"):
        yield from _layers(env.venv)
    elif is_vec_env(env) and isinstance(vars(env).get("envs"), gym.vector.VectorEnv):  # a MarketVecEnv
        yield from _layers(env.envs)


def _members(base: Any) -> list[Any]:
    """The single envs of a vector env that steps them in turn."""
    is_serial = isinstance(base, gym.vector.SyncVectorEnv) or is_vec_env(base, "DummyVecEnv")
    return list(base.envs) if is_serial else []


def _copies_in(driver: ArrivalDriver) -> list[EnvCopy]:
    return [EnvCopy(driver.interface, driver.state, driver.queue, row, driver) for row in range(driver.copies)]


def copies_of(env: Any) -> tuple[list[EnvCopy], bool]:
    """Each copy of the env, and whether the env is a vector."""
    *wrappers, base = _layers(env)
    for wrapper in wrappers:
        if isinstance(wrapper, gym.ActionWrapper | gym.vector.VectorActionWrapper):
            raise InputError(f"{type(wrapper).__name__} changes the env's actions. Give the expert the env inside it.")

    batch = vars(base).get("batch") if hasattr(base, "__dict__") else None  # a native vector env's episodes
    if isinstance(base, ArrivalEnv):
        return _copies_in(base._driver), False
    if isinstance(batch, ArrivalDriver):
        return _copies_in(batch), True
    if isinstance(batch, GraphEpisodes):
        return [_copies_in(member.driver)[0] for member in batch.members], True
    if members := _members(base):
        return [copies_of(member)[0][0] for member in members], True

    raise InputError(
        f"an expert plays Sequential-v0, Stream-v0 or a graph env in this process, and env is a {type(base).__name__}. "
        "For a vector, use gymnasium.make_vec, MarketVecEnv or DummyVecEnv. On Matching-v0, use make_policy."
    )


def _shows_raw_observations(env: Any) -> bool:
    *wrappers, base = _layers(env)
    are_passive = all(is_passive(type(each)) or type(each).__name__ in _PASSIVE_VECTOR_WRAPPERS for each in wrappers)
    is_own = type(base).__module__.startswith("semgym.")
    members = _members(base)
    return are_passive and (all(map(_shows_raw_observations, members)) if members else is_own)


def require_latest(observation: Any, env: Any, copies: list[EnvCopy], is_vector: bool) -> None:
    """Refuse an observation from another moment. The check is skipped where a wrapper changes the observations."""
    if not any(copy.mask.any() for copy in copies):
        raise gym.error.ResetNeeded("the expert's env has no episode running: call reset() before predict().")
    if not _shows_raw_observations(env):
        return

    try:
        rows = _rows(observation) if is_vector else [observation]
        is_latest = len(rows) == len(copies) and all(map(_is_shown, rows, copies))
    except (IndexError, KeyError, TypeError, ValueError):
        is_latest = False
    if not is_latest:
        raise InputError(
            "this isn't the latest observation of the expert's env. Pass just what that env's last reset or step gave "
            "as the observation: without the info, whole for a vector env, and through no wrapper that was added after "
            "the expert was made. An expert reads the state from its env, so it can't answer for a stored observation."
        )


def _rows(batch: Any) -> list[Any]:
    size = len(batch["supply"] if isinstance(batch, dict) else batch)
    return [rows_of(batch, i) for i in range(size)]


def _is_shown(observation: Any, copy: EnvCopy) -> bool:
    """Compares the parts of an observation that change from one arrival to the next."""
    interface = copy.interface
    if isinstance(interface, SequentialInterface):  # whose ``observe`` may be called only once for each arrival
        return interface.could_show(np.asarray(observation), copy.period, copy.supply, copy.arrival)

    shown = rows_of(copy.driver.observations(), copy.row)
    if not isinstance(interface, GraphInterface):
        return np.array_equal(observation, shown)
    return all(np.array_equal(observation[key], shown[key]) for key in ("arrival", "waiting", "supply", "forecast"))
