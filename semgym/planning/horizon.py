"""The later periods of a market with stays, grouped into a few stages that lengthen.

A *lag* is a number of periods after the present one. The first stages are single periods, and the last ends where the
longest stay that is placed now has stopped mattering. Who holds a unit is counted in the last period of each stage.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from semgym.market.forecast import foretold_types
from semgym.market.market import Market

STAGES = 12  # the most that a horizon has
_NEARLY_GONE = 0.1  # the chance of still being there at which a stay has as good as ended
_REACH_IN_STAYS = 2  # a stay's last periods are priced by what happens after them
_SHORTEST_REACH = 4


class Horizon(NamedTuple):
    """What is expected in each of the S later stages."""

    lags: np.ndarray  # (S,) the lag at which each stage ends
    arrivals: np.ndarray  # (S, K) in each stage
    crowding: np.ndarray  # (S,) the others who come with an arrival, as a share of a period's mean arrivals
    staying: np.ndarray  # (S, K) the chance that somebody who is placed now is still there as the stage ends
    returns: np.ndarray  # (S, X) the units now in use that come back in each stage
    inflow: np.ndarray  # (S, X) the new units of each stage

    @property
    def lengths(self) -> np.ndarray:
        """(S,) the periods in each stage."""
        lengths = self.lags.copy()
        lengths[1:] -= self.lags[:-1]
        return lengths

    def with_waiting(self, waiting: np.ndarray) -> "Horizon":
        """With a first stage at lag 0 for the (K,) arrivals who still wait in the present period, if there are any."""
        if not waiting.any():
            return self
        no_units = np.zeros(self.returns.shape[1])
        present = Horizon(np.array(0), waiting.astype(float), np.array(1.0), np.ones(len(waiting)), no_units, no_units)
        return Horizon(*(np.concatenate([first[None], later]) for first, later in zip(present, self)))


class Horizons:
    """Makes the horizons of one market, each with at most so many ``stages``."""

    def __init__(self, market: Market, stages: int = STAGES) -> None:
        self._market = market
        self._stages = stages
        self._mass = market.mass
        self._survival, self._law = survival(market)

        # With no forecast, any stay may turn out to be the longest.
        laws = self._law[list(foretold_types(market))]
        longest_stay = int((self._survival[laws].max(0) > _NEARLY_GONE).sum()) if len(laws) else market.periods
        self._reach = max(_REACH_IN_STAYS * longest_stay, _SHORTEST_REACH)

    def covered(self, period: int) -> slice:
        """The later periods that the horizon of ``period`` covers."""
        return slice(period + 1, max(min(period + 1 + self._reach, self._market.periods), period + 1))

    def after(self, period: int, mix: np.ndarray | None = None, counts: np.ndarray | None = None) -> Horizon:
        """The horizon of ``period``, as if no unit were in use. ``mix`` and ``counts`` replace the forecast's."""
        market = self._market
        covered = self.covered(period)
        lags = np.array(stage_lags(covered.stop - covered.start, self._stages), np.int64)

        counts = market.arrivals_per_period[covered] if counts is None else counts
        pairs = counts * (
            counts if market.process == "poisson" else np.maximum(counts - 1, 0)
        )  # of a period's arrivals
        mass = self._mass[covered] if mix is None else mix * counts[:, None]
        no_units = np.zeros((len(lags), len(market.objects)))
        return Horizon(
            lags=lags,
            arrivals=by_stage(mass, lags),
            crowding=by_stage(pairs, lags) / np.maximum(by_stage(counts**2, lags), 1e-300),
            staying=np.ascontiguousarray(self._survival[:, lags][self._law].T),
            returns=no_units,
            inflow=by_stage(market.dynamics.inflow[covered], lags) if market.dynamics.has_inflow else no_units,
        )

    def with_occupants(self, horizon: Horizon, *occupants: np.ndarray) -> Horizon:
        """The horizon with the returns of the ``occupants`` that ``Policy.occupants`` gives, if it gives any."""
        return horizon._replace(returns=self._returns(horizon.lags, *occupants)) if occupants else horizon

    def _returns(self, lags: np.ndarray, in_use: np.ndarray, returns: np.ndarray) -> np.ndarray:
        """(S, X) each stage's returns, from the (X,) units ``in_use`` and their ``returns`` in the next W periods.

        A policy is told no more than those. Past them, an object's units go on coming back at the rate of the last
        period, which is exact for a geometric stay, and all are back once the longest possible stay is over.
        """
        window = len(returns)
        still_in_use = np.maximum(in_use - returns.cumsum(0), 0)
        kept_each_period = still_in_use[-1] / np.maximum(still_in_use[-1] + returns[-1], 1e-300)

        beyond = np.maximum(lags - window, 0)[:, None]
        is_over = (beyond > 0) & (self._survival[:, lags].max(0)[:, None] == 0)
        held = np.where(is_over, 0, still_in_use[np.minimum(lags, window) - 1] * kept_each_period**beyond)
        return np.concatenate([in_use[None], held])[:-1] - held


def survival(market: Market) -> tuple[np.ndarray, np.ndarray]:
    """(laws, T) the chance that a stay lasts more than 0, 1, 2, ... periods under each law, and (K,) the types' laws.

    Without stays there is one law, which is to stay for good.
    """
    by_type = market.dynamics.hazards if market.dynamics.has_stays else np.zeros((len(market.types), 1))
    hazards, law = np.unique(by_type, axis=0, return_inverse=True)
    columns = np.minimum(np.arange(market.periods - 1), hazards.shape[1] - 1)
    return np.column_stack([np.ones(len(hazards)), np.cumprod(1 - hazards[:, columns], axis=1)]), law.ravel()


@lru_cache(maxsize=1024)
def stage_lags(reach: int, stages: int) -> tuple[int, ...]:
    """The lags at which the stages end. They grow by a steady ratio, but by at least 1, from 1 to ``reach``."""
    lags = [0]
    for stages_left in range(min(stages, reach), 0, -1):
        growth = (reach / max(lags[-1], 1)) ** (1 / stages_left) if lags[-1] else 1
        lags.append(max(round(lags[-1] * growth), lags[-1] + 1))
    return tuple(lags[1:])


def by_stage(rows: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """Sum ``rows``, one for each lag from 1 to the last, within each stage."""
    if len(lags) == len(rows):
        return np.array(rows, float)
    return np.add.reduceat(rows, np.append(0, lags[:-1]), dtype=float)
