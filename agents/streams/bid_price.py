"""Bid prices, after Talluri and van Ryzin's randomised linear programme.

A *future* is a sample of the requests of the next few stays, each period of which is copied from a like period of the
recent past. A future's linear programme has a dual price for each object in each *stage*, which is a few periods. An
arrival pays the mean of the futures' prices over her stay.

The programmes change little from one arrival to the next. So each is smoothed, which makes its prices unique, and is
solved on from the last arrival's prices by a few Newton steps.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from semgym._internal.compiler.jit import direct, inline_kernel, kernel
from semgym.market.graph import offsets, spans
from semgym.policy.stream_memory import Moment, StreamPlanner

_FUTURES = 24
_STAGES_IN_A_STAY = 4
_STAGES = 12
_LIKE_PERIODS = 3  # the latest periods at the same point of the week or the day, one of which is copied
_RECENT_PERIODS = 20  # the same where arrivals have no cycle
_LEVEL_WINDOW = 200  # requests
_MOST_REQUESTS = 600  # in a future. If more are expected, each of a sample stands for several.
_SMOOTHING = 0.03  # as a share of the mean rate
_STEEPEST_REQUEST = 1.0 / _SMOOTHING / 4  # the most that one request's demand can fall for each unit of price
_LARGEST_STEP = 0.3  # of a price, as a share of the mean rate
_DISCOUNT = 0.9  # a programme knows its future, so it values a unit more highly than a policy should
_UPGRADE = 0.08  # a programme can also rearrange its guests, so it undervalues the objects that more of them want
_OPENING_STEPS, _STEPS = 20, 2  # on new futures, and for each later arrival


class _Futures(NamedTuple):
    """The R requests of all the futures. Their rewards are in units of a stage at the mean rate."""

    bounds: np.ndarray  # (futures + 1,) the first request of each future
    turn: np.ndarray  # (R,) the period in which she comes, plus a fraction that gives her place in that period
    start: np.ndarray  # (R,) her first stage
    stop: np.ndarray  # (R,) the stage after her last
    rewards: np.ndarray  # (R, X)
    weights: np.ndarray  # (futures,) the arrivals that each request stands for


class BidPrice(StreamPlanner):
    """Prices each object's later periods by sampled futures, and refuses whoever pays less than that. Not greedy."""

    def begin_episode(self) -> None:
        super().begin_episode()
        self._planned_at = -math.inf  # the period in which the first stage begins
        self._planned_from = 0  # the number of requests that there were then
        self._width = 1  # of a stage, in periods
        self._prices = np.zeros((_FUTURES, _STAGES, len(self.market.objects)))

    def choose(self, now: Moment) -> int:
        is_stale = self.period >= self._planned_at + self._width or len(self.requests) >= 2 * self._planned_from
        if is_stale:
            self._plan(now)

        # The price is what the last unit is worth, which lies between the room with it and the room without it.
        stages = len(self._prices[0])
        lags = np.maximum(self._planned_at + self._width * np.arange(stages) - self.period, 0)
        room = np.maximum(self.free_later(now, lags) - 0.5, 0.1)

        before_her = next((n for n, each in enumerate(reversed(self.requests)) if each.period < self.period), None)
        turn = self.period + _place(len(self.requests) if before_her is None else before_her)
        _solve(self._futures, turn, room, self._prices, _OPENING_STEPS if is_stale else _STEPS)

        request = now.request
        is_upgrade = now.wanted > now.wanted[request.worths > 0].min()
        costs = _DISCOUNT * self._cost(request.stay) + _UPGRADE * request.stay * is_upgrade
        margins = request.rewards - now.mean_rate * costs
        return int(np.where(now.mask, np.append(margins, 0), -np.inf).argmax())

    def _cost(self, stay: float) -> np.ndarray:
        """(X,) what a stay of so many periods costs in each object, in periods at the mean rate."""
        prices = self._prices.mean(0)
        length = stay / self._width
        held = np.clip(length - np.arange(len(prices)), 0, 1)
        return (held @ prices + max(length - len(prices), 0) * _beyond(prices)) * self._width

    def _plan(self, now: Moment) -> None:
        """Begin the stages at this period, and sample new futures."""
        has_stays = self.market.stays is not None
        width = max(round(now.mean_stay / _STAGES_IN_A_STAY), 1) if has_stays else round(now.request.stay)
        stages = _STAGES if has_stays else 1  # where nobody leaves, all the time that is left is one stage
        if width == self._width and self._planned_at > -math.inf:
            passed = int((self.period - self._planned_at) // width)
            self._prices = self._prices[:, np.minimum(np.arange(stages) + passed, stages - 1)]
        self._prices = np.ascontiguousarray(self._prices[:, :stages])

        self._planned_at = self.period
        self._planned_from = len(self.requests)
        self._width = width
        self._futures = self._sample(stages, has_stays)

    def _sample(self, stages: int, has_stays: bool) -> _Futures:
        lags = np.arange(stages * self._width)
        sources = self._like_periods(lags, has_stays)
        earliest = sources.min()
        count = next((n for n, each in enumerate(reversed(self.requests)) if each.period < earliest), None)
        recent = self.requests[-count:] if count else self.requests
        periods, stays, is_known, _, rewards = map(np.array, zip(*recent))

        # Rates move with the seasons, so each request's are taken relative to those around it.
        rates = rewards.max(1) / stays
        level = uniform_filter1d(rates, _LEVEL_WINDOW, mode="reflect")
        rewards = rewards / np.where(level > 0, level, 1)[:, None]

        first = np.searchsorted(periods, sources)
        sizes = np.searchsorted(periods, sources, "right") - first
        rows = spans(first.ravel(), sizes.ravel())
        future, lag = np.divmod(np.repeat(np.arange(sizes.size), sizes.ravel()), len(lags))
        place = rows - np.repeat(first.ravel(), sizes.ravel())

        weights = np.maximum(sizes.sum(1) / _MOST_REQUESTS, 1)
        is_kept = self.rng.random(len(rows)) * weights[future] < 1
        rows, future, lag, place = (each[is_kept] for each in (rows, future, lag, place))

        # A stay that isn't known is drawn, and one that never ends covers the one stage.
        drawn = self.rng.geometric(1 / np.maximum(stays[rows], 1))
        stay = np.where(is_known[rows], stays[rows], drawn) if has_stays else np.full(len(rows), self._width)
        length = np.maximum(np.rint(stay / self._width), 1).astype(np.int64)
        start = lag // self._width
        return _Futures(
            bounds=offsets(np.bincount(future, minlength=_FUTURES)),
            turn=self.period + lag + _place(place),
            start=start,
            stop=start + length,
            rewards=rewards[rows] * (length / stay)[:, None],
            weights=weights,
        )

    def _like_periods(self, lags: np.ndarray, has_stays: bool) -> np.ndarray:
        """(futures, lags) an earlier period to copy for each later one. With none, the present period stands in."""
        known = self.period - min(self.requests[0].period, 0)  # the periods that are over
        cycle = self.market.calendar.cycle if self.market.calendar else 1
        shape = _FUTURES, len(lags)
        if known < 1:
            return np.full(shape, self.period)
        if cycle == 1 or known < cycle:
            recent = max(_RECENT_PERIODS, 3 * len(lags)) if has_stays else known
            return self.period - 1 - self.rng.integers(min(known, recent), size=shape)

        cycles = max(_LIKE_PERIODS, len(lags) // cycle)
        return self.period + lags % cycle - cycle * (1 + self.rng.integers(min(known // cycle, cycles), size=shape))


def _place(before: int | np.ndarray) -> np.ndarray:
    """A fraction that rises with the number of arrivals who came before in the period."""
    return np.divide(before, np.add(before, 1.0))


def _beyond(prices: np.ndarray) -> np.ndarray:
    """(X,) the price of a stage past the last."""
    return prices[len(prices) // 2 :].mean(0)


@direct
@kernel
def _solve(futures: _Futures, turn: float, room: np.ndarray, prices: np.ndarray, steps: int) -> None:
    """Move each future's (stages, X) prices towards those that clear the ``room``, for requests from ``turn`` on."""
    stages, objects = room.shape
    paid_until = np.zeros((stages + 2, objects))  # the sum of the prices before each stage, and last a later stage's
    demand = np.zeros((stages + 1, objects))  # these two hold the changes from each stage to the next
    slope = np.zeros((stages + 1, objects))
    odds = np.zeros(objects)

    for f in range(len(prices)):
        for _ in range(steps):
            _add_up(prices[f], paid_until)
            demand[:] = 0.0
            slope[:] = 0.0
            for r in range(futures.bounds[f], futures.bounds[f + 1]):
                if futures.turn[r] >= turn:
                    _add_request(futures, r, futures.weights[f], paid_until, odds, demand, slope)

            for x in range(objects):
                asked = steepness = 0.0
                for s in range(stages):
                    asked += demand[s, x]
                    steepness += slope[s, x]
                    change = (asked - room[s, x]) / (steepness + _STEEPEST_REQUEST)
                    prices[f, s, x] = max(prices[f, s, x] + min(max(change, -_LARGEST_STEP), _LARGEST_STEP), 0.0)


@inline_kernel
def _add_up(prices: np.ndarray, paid_until: np.ndarray) -> None:
    stages, objects = prices.shape
    for x in range(objects):
        for s in range(stages):
            paid_until[s + 1, x] = paid_until[s, x] + prices[s, x]
        paid_until[stages + 1, x] = (paid_until[stages, x] - paid_until[stages // 2, x]) / (stages - stages // 2)


@inline_kernel
def _add_request(
    futures: _Futures, r: int, weight: float, paid_until: np.ndarray, odds: np.ndarray, demand: np.ndarray,
    slope: np.ndarray,
) -> None:  # fmt: skip
    """Add her logit demand, and how fast it falls if the prices of all her stages rise together."""
    stages = len(demand) - 1
    start = futures.start[r]
    stop = min(futures.stop[r], stages)
    per_margin = 1.0 / (_SMOOTHING * (futures.stop[r] - start))

    total = 1.0
    for x in range(len(odds)):
        odds[x] = 0.0
        if futures.rewards[r, x] > 0.0:
            cost = paid_until[stop, x] - paid_until[start, x] + (futures.stop[r] - stop) * paid_until[stages + 1, x]
            odds[x] = math.exp(min((futures.rewards[r, x] - cost) * per_margin, 200.0))
            total += odds[x]

    for x in range(len(odds)):
        chance = odds[x] / total
        steepness = weight * chance * (1.0 - chance / 2) / _SMOOTHING
        demand[start, x] += weight * chance
        demand[stop, x] -= weight * chance
        slope[start, x] += steepness
        slope[stop, x] -= steepness
