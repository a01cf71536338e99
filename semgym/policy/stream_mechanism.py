"""Lets a policy that was written for markets play a history, one arrival at a time."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from semgym._internal.streams import new_streams
from semgym.market.estimate import estimated_market, recent_rate
from semgym.market.history import History
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.rewards import Reward
from semgym.market.stays import Stay
from semgym.policy.player import Player
from semgym.policy.stream_memory import Moment, Request, StreamPlanner
from semgym.simulator.situation import Occupants, Situation
from semgym.simulator.state import STREAMS

_RECENT = 1000  # the arrivals that a forecast is made from, where beds come back
_STALE = 0.05  # a forecast is made again once this share of its arrivals, or of the time left, has changed
_EXACT_STAYS = 8  # longer stays are rounded, to keep the types few
_ROUNDING = 1.25

_Kind = tuple[Ranking, int]  # with the rounded stay, or 0 where the stay isn't known or nobody leaves


class StreamMechanism(StreamPlanner):
    """Asks a policy about each arrival alone, in the market that the arrivals so far suggest.

    The policy is told rankings and stays, but not values.

    Args:
        new_player: Makes the policy's player for a market.
        history: Gives the objects, their units and the number of periods. Its arrivals aren't read.
        past: The history that came before.
        reward: ``"rank"`` or ``"placement"``.
    """

    def __init__(
        self, new_player: Callable[[Market], Player], history: History, past: History | None, reward: Reward
    ) -> None:
        self._new_player = new_player
        self._span = history.span
        self._rankings: dict[bytes, Ranking] = {}
        super().__init__(history.premises, past, 0, reward)

    def begin_episode(self) -> None:
        super().begin_episode()
        self._kinds: list[_Kind] = []  # of the requests
        self._type_of: dict[_Kind, int] = {}  # in the present forecast
        self._made_at = 0, 0  # the number of requests and the period, when that forecast was made
        self._episode_seed = int(self.rng.integers(2**63))

    def choose(self, now: Moment) -> int:
        self._kinds += map(self._kind_of, self.requests[len(self._kinds) :])
        if self._kinds[-1] not in self._type_of or self._is_stale():
            self._forecast(now)

        player = self._player
        k = self._type_of[self._kinds[-1]]
        arrivals = (np.arange(len(self._type_of)) == k).astype(np.int64)[None]
        self._seen += arrivals
        situation = Situation(
            0, arrivals, now.free[None], self._seen - arrivals, np.zeros((1, 0)), None, self._occupants(now)
        )

        streams = new_streams(self.rng, STREAMS)
        player.reseed(streams.item(0))
        edges = slice(*player.graph.type_edges[k : k + 2])
        chances = player.lotteries(situation, streams)[0][0, edges].cumsum()
        return player.graph.edge_object[edges].item(np.searchsorted(chances, self.rng.random() * chances[-1], "right"))

    def _kind_of(self, request: Request) -> _Kind:
        key = request.worths.astype(np.float32).tobytes()
        if key not in self._rankings:
            levels = np.unique(request.worths[request.worths > 0])[::-1]
            self._rankings[key] = (*(tuple(np.flatnonzero(request.worths == each).tolist()) for each in levels), ())

        stay = round(request.stay) if request.is_known and self.market.stays else 0
        if stay > _EXACT_STAYS:
            stay = round(_ROUNDING ** round(math.log(stay, _ROUNDING)))
        return self._rankings[key], stay

    def _is_stale(self) -> bool:
        requests, period = self._made_at
        basis = min(requests, _RECENT) if self.market.stays else requests
        has_more = len(self.requests) - requests > _STALE * basis
        return has_more or self.period - period > _STALE * (self._span - period)

    def _forecast(self, now: Moment) -> None:
        first = max(len(self.requests) - _RECENT, 0) if self.market.stays else 0
        counts = Counter(self._kinds[first:])
        for occupants in self.leaving.values():
            counts.update({self._kinds[number]: 0 for _, number in occupants})

        periods = np.array([request.period for request in self.requests[first:]])
        earliest = periods[0] if first or periods[0] < 0 else 0
        by_period = np.bincount(periods - earliest)
        mean_stay = now.mean_stay if self.market.stays else math.inf
        rate = recent_rate(by_period[:-1] if by_period[:-1].any() else by_period, mean_stay)  # the last isn't over

        unknown = Stay.geometric(max(now.mean_stay, 1))
        stays = self.market.stays and [Stay.fixed(stay) if stay else unknown for _, stay in counts]
        seen = np.array(list(counts.values()))
        rankings = [ranking for ranking, _ in counts]
        units = now.units if stays else now.free
        told = estimated_market(
            self.market.objects, units, rankings, stays or None, seen, rate, self._span - 1 - self.period
        )

        # With one seed for the whole episode, a policy's lasting choices are the same under every forecast.
        self._player = self._new_player(told)
        self._player.begin_episode(self._episode_seed)
        self._type_of = {kind: k for k, kind in enumerate(counts)}
        self._seen = seen[None].copy()
        self._seen[0, self._type_of[self._kinds[-1]]] -= 1  # she is counted when she is asked about
        self._made_at = len(self.requests), self.period

    def _occupants(self, now: Moment) -> Occupants | None:
        if not self.market.stays:
            return None
        cohorts = [
            (self._type_of[self._kinds[number]], x, self.requests[number].period - self.period, 1)
            for occupants in self.leaving.values()
            for x, number in occupants
        ]
        if not now.request.is_known:  # then all types stay alike, and it doesn't matter since when
            cohorts = [(0, x, 0, count) for x, count in enumerate((now.units - now.free).tolist()) if count]
        return Occupants(self._player.believed, 0, [np.array(cohorts, np.int64).reshape(-1, 4)])
