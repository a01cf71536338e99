"""Later agents' lotteries as they stand when an earlier period begins, by playing on from there many times."""

import numpy as np

from semgym.envs.world import STREAMS
from semgym.policy.players import Player, place_all
from semgym.policy.situation import Situation
from semgym.streams import new_streams


class Futures:
    """For one recorded episode of a market whose supply only falls. Every future has its arrivals."""

    def __init__(
        self, player: Player, periods: list[tuple[Situation, np.ndarray]], rng: np.random.Generator, half: int
    ) -> None:
        self._player = player
        self._rng = rng
        self._half = half
        self._periods = [now for now, _ in periods]
        self._is_function = not (player.draws_inside or player.remembers)  # of the period and the supply
        self._known = {(now.period, now.supply.tobytes()): lottery for now, lottery in periods}

    def after(self, start: int) -> list[tuple[Situation, tuple[np.ndarray, float]]]:
        """Each later period with arrivals: two estimates of its lotteries, and how many outcomes each rests on."""
        if self._player.remembers:
            alone = [self._play(start, 1, catch_up=True) for _ in range(2 * self._half)]
            played = [np.concatenate(each) for each in zip(*alone)]
        else:
            played = self._play(start, 2 * self._half)
        return [
            (now, (lotteries.reshape(2, self._half, -1).mean(1), self._samples(now, lotteries)))
            for now, lotteries in zip(self._periods[start + 1 :], played[1:])
            if now.arrivals.any()
        ]

    def _samples(self, now: Situation, lotteries: np.ndarray) -> float:
        """A type's agents share each future, so more of them don't make the estimate finer."""
        if self._is_function and not np.ptp(lotteries, axis=0).any():
            return np.inf
        return self._half / max(now.arrivals.max(), 1)

    def _play(self, start: int, copies: int, catch_up: bool = False) -> list[np.ndarray]:
        """(copies, E) lotteries for each period from ``start`` on."""
        player = self._player
        streams = new_streams(self._rng, STREAMS * copies)
        result = []
        if catch_up:
            player.catch_up(self._periods[start], self._rng)
        supply = self._periods[start].supply.repeat(copies, 0)
        for recorded in self._periods[start:]:
            now = recorded.repeat(copies).with_supply(supply.copy())
            if player.wide and not self._is_function:
                result.append(player.lotteries(now, streams)[0])
            else:
                result.append(np.array([self._lottery(recorded.with_supply(row[None])) for row in now.supply]))
            place_all(player.graph, result[-1], now.arrivals, supply, streams)
        return result

    def _lottery(self, now: Situation) -> np.ndarray:
        key = now.period, now.supply.tobytes()
        if not (self._is_function and key in self._known):
            self._known[key] = self._player.lotteries(now, new_streams(self._rng, STREAMS))[0][0]
        return self._known[key]
