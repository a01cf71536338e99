"""What a policy with a memory can work out from Stream-v0's observations, and from the past.

A planner for a history is given nothing else, so it can't know a later arrival.
"""

from abc import ABC, abstractmethod
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.seeds import policy_seed
from semgym.envs.catalog import STREAM
from semgym.envs.stream_features import unpack
from semgym.errors import InputError
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.simulator.history import table_of

_RECALLED = 5000  # of the past's last arrivals


class Request(NamedTuple):
    """One arrival, as a policy knows her."""

    period: int  # which is negative in the past
    stay: float  # hers if that is known, and otherwise the expected stay
    is_known: bool
    worths: np.ndarray  # (X,) her ranking, from 1 down to 0 for an object that she doesn't accept
    rewards: np.ndarray  # (X,)


class Moment(NamedTuple):
    """The present arrival, and what there is for her."""

    request: Request
    mean_stay: float  # of recent arrivals
    mean_rate: float  # their reward for each period of a stay
    free: np.ndarray  # (X,) units
    units: np.ndarray  # (X,) free or not
    wanted: np.ndarray  # (X,) each object's load over all the arrivals so far
    mask: np.ndarray  # (X+1,)


class StreamPlanner(ABC):
    """A policy for Stream-v0 that remembers the requests so far, and the stays that it has granted.

    It has stable-baselines3's ``predict``, for one observation at a time. Pass ``episode_start`` with the first
    observation of each later episode. Any ``forecast`` is ignored.

    Attributes:
        requests: The past's last requests, and then the episode's, up to the present arrival's.
        leaving: For each later period, the object and the request's number of each occupant who will leave then.
    """

    env_id = STREAM
    greedy = False

    def __init__(
        self,
        market: Market,
        past: History | None = None,
        seed: int | None = 0,
        reward: Reward = "rank",
        forecast: Market | None = None,
    ) -> None:
        self.market = market
        self.reward = reward
        self._past = [] if past is None else _last_requests(past, market, reward)
        self.reseed(seed)
        self.begin_episode()

    def reseed(self, seed: int | None) -> None:
        """Restart the policy's randomness. ``seed`` may be an episode's, which is hashed first."""
        self.rng = np.random.default_rng(None if seed is None else policy_seed(seed))

    def begin_episode(self) -> None:
        self.requests = list(self._past)
        self.leaving: dict[int, list[tuple[int, int]]] = defaultdict(list)
        self.period = 0
        self.last_given: int | None = None  # what the latest arrival got; whoever overrules the policy corrects it
        self._units = self.market.supply.copy()

    @abstractmethod
    def choose(self, now: Moment) -> int:
        """The action for the present arrival."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[np.int64, Any]:
        """Return the action for the next observation of the episode, and ``state``."""
        if np.ndim(observation) != 1:
            raise InputError("this policy has a memory, and takes one observation. For a vector, use semgym.expert.")
        if episode_start is not None and np.any(episode_start):
            self.begin_episode()

        parts = unpack(np.asarray(observation, float))
        nothing = len(parts["worth"])
        if not parts["stay_ratio"]:  # nobody has come
            return np.int64(nothing), state

        now = self._read(parts)
        action = self.choose(now) if now.mask[:-1].any() else nothing
        self.last_given = action
        return np.int64(action if action < len(now.free) else nothing), state

    def _read(self, parts: dict[str, np.ndarray]) -> Moment:
        objects = len(self._units)
        if self.last_given is not None and self.last_given < objects and (last := self.requests[-1]).is_known:
            self.leaving[last.period + round(last.stay)].append((self.last_given, len(self.requests) - 1))

        before = self.period
        self.period += round(10 ** parts["log_wait"].item() - 1)
        for period in range(before + 1, self.period + 1):
            self.leaving.pop(period, None)

        free = np.rint(1 / parts["scarcity"][:objects] - 1).astype(np.int64)
        self._units = np.where(free > 0, np.rint(free / np.maximum(parts["free"][:objects], 1e-30)), self._units)

        is_known = bool(parts["stay_is_known"])
        stay = 10 ** parts["log_stay"].item()
        stay = round(stay) if is_known else stay
        mean_rate = 10 ** parts["log_mean_rate"].item()
        rewards = parts["rate"][:objects] * mean_rate * stay
        self.requests.append(Request(self.period, stay, is_known, parts["worth"][:objects], rewards))

        mask = np.append(parts["mask"][:objects], parts["mask"][-1]) > 0
        mean_stay = stay / parts["stay_ratio"].item()
        units = self._units.astype(np.int64)
        return Moment(self.requests[-1], mean_stay, mean_rate, free, units, parts["wanted"][:objects], mask)

    def free_later(self, now: Moment, lags: np.ndarray) -> np.ndarray:
        """(lags, X) the units that will be free so many periods from now, if nobody else is placed."""
        occupants = [(period, x) for period, leaving in self.leaving.items() for x, _ in leaving]
        until, objects = np.array(occupants, np.int64).reshape(-1, 2).T
        holds = np.eye(len(now.free))[objects]
        held = (lags[:, None] < until - self.period) @ holds
        recorded = holds.sum(0)

        # The others are expected to leave at the rate of the mean stay.
        others = np.maximum(now.units - now.free - recorded, 0)
        held += np.outer((1 - 1 / max(now.mean_stay, 1)) ** lags, others)
        return np.maximum(now.units - held, now.free)


def _last_requests(past: History, market: Market, reward: Reward) -> list[Request]:
    table = table_of(past, None, reward)
    rows = slice(-_RECALLED, None)
    ranks = table.of_rows("rank", rows)
    worths = np.where(ranks <= ranks[:, -1:], 1 - ranks / (ranks[:, -1:] + 1), 0)[:, :-1].astype(np.float32)
    rewards = table.of_rows("reward", rows)[:, :-1]

    periods = table.arrivals.period[rows] - past.periods_before(market.calendar)
    ended = past.lengths[past.lengths > 0]
    stays = np.where(past.lengths > 0, past.lengths, past.span)[rows]
    if not past.stays_known:
        stays = np.full(len(stays), ended.mean() if len(ended) else past.span)
    return [
        Request(t, stay, past.stays_known, *rest)
        for t, stay, *rest in zip(periods.tolist(), stays.tolist(), worths, rewards)
    ]
