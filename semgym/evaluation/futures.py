"""Later agents' lotteries as they stand when an earlier period begins, by playing on from there many times."""

from typing import NamedTuple

import numpy as np

from semgym._internal.streams import new_streams
from semgym.policy.player import Player
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.trace import RecordedPeriod


class LaterPeriod(NamedTuple):
    situation: Situation  # as it really came
    halves: np.ndarray  # (2, E) independent estimates of its lotteries
    draws: float  # for each arrival, behind each estimate; infinite if the lotteries are exact


class Futures:
    """For one recorded episode of a market whose supply only falls. Every future has that episode's arrivals.

    ``half`` is the number of futures behind each of the two estimates.
    """

    def __init__(self, player: Player, periods: list[RecordedPeriod], rng: np.random.Generator, half: int) -> None:
        self._player = player
        self._rng = rng
        self._half = half
        self._situations = [now for now, _ in periods]

        copies = 1 if player.remembers else 2 * half
        arrivals = GivenArrivals(np.vstack([now.arrivals for now in self._situations]))
        self._stepper = Stepper(player.market, copies, player.believed, arrivals)

        self._is_function = not (player.draws_inside or player.remembers)  # of the period and the supply
        self._known = {(now.period, now.supply.tobytes()): lottery for now, lottery in periods}

    def after(self, start: int) -> list[LaterPeriod]:
        """Each period after ``start`` in which somebody came."""
        if self._player.remembers:
            one_at_a_time = [self._play(start) for _ in range(2 * self._half)]
            played = [np.concatenate(each) for each in zip(*one_at_a_time)]
        else:
            played = self._play(start)

        return [
            LaterPeriod(now, lotteries.reshape(2, self._half, -1).mean(1), self._draws(now, lotteries))
            for now, lotteries in zip(self._situations[start + 1 :], played[1:])
            if now.arrivals.any()
        ]

    def _draws(self, now: Situation, lotteries: np.ndarray) -> float:
        """A type's agents share each future, so more of them don't make the estimate finer."""
        if self._is_function and not np.ptp(lotteries, axis=0).any():
            return np.inf
        return self._half / max(now.arrivals.max(), 1)

    def _play(self, start: int) -> list[np.ndarray]:
        """(copies, E) lotteries for each period from ``start`` on."""
        player = self._player
        stepper = self._stepper
        stepper.resume(self._situations[start], new_streams(self._rng, STREAMS * stepper.copies))
        if player.remembers:
            player.catch_up(self._situations[start], self._rng)

        played = []
        for recorded in self._situations[start:]:
            supplies = stepper.state.supply.copy()
            if player.batched and not self._is_function:
                now = recorded.repeat(stepper.copies).with_supply(supplies)
                played.append(player.lotteries(now, stepper.state.streams)[0])
            else:
                played.append(np.array([self._lottery(recorded.with_supply(supply[None])) for supply in supplies]))
            stepper.step(played[-1])
        return played

    def _lottery(self, now: Situation) -> np.ndarray:
        key = now.period, now.supply.tobytes()
        if not (self._is_function and key in self._known):
            self._known[key] = self._player.lotteries(now, new_streams(self._rng, STREAMS))[0][0]
        return self._known[key]
