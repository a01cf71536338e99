"""What is still to come, as Graph-v0 and the price network see it.

*Soon* is the time in which half as many agents are expected as there are units in stock, or half of those still
to come if that is fewer. It tells early demand from late on the scale at which the stock runs down.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, kernel
from semgym.market.belief import later_counts, later_mix
from semgym.market.market import Market

TOTAL, SOON, VARIANCE = range(3)  # the columns of demand; those of inflow are the first two


class Forecast(NamedTuple):
    """The arrivals and new units that are expected in the periods after the present one."""

    counts: np.ndarray  # (L,) the arrivals in each of those L periods
    mix: np.ndarray  # (L, K) each type's share of them
    inflow: np.ndarray  # (L, X) the units that are new or come back; no rows if there are none
    wants: np.ndarray  # (K,) 1 for a type that accepts some object, else 0
    in_use: np.ndarray  # (X,) as the period began; 0 without stays
    turnover: float  # the share of arrivals who leave again
    poisson: bool  # whether the counts are Poisson rather than fixed


class Outlook(NamedTuple):
    """A forecast, summed over the periods."""

    demand: np.ndarray  # (K, 3) each type's arrivals: TOTAL, SOON and VARIANCE
    inflow: np.ndarray  # (X, 2) each object's units: TOTAL and SOON
    in_use: np.ndarray  # (X,)
    summary: np.ndarray  # the variance over the mean of all who are to come, and the turnover


class Forecaster:
    """Makes the forecasts of one market."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._wants = 1.0 * market.graph.wants

    def after(
        self,
        arrived: np.ndarray,
        counts: np.ndarray,
        in_use: np.ndarray | None = None,
        returns: np.ndarray | None = None,
    ) -> Forecast:
        """The forecast once ``arrived`` (K,) have come, in the periods that ``counts`` covers.

        With stays it covers the rolling window, and ``returns`` of the units ``in_use`` count as inflow.
        """
        market = self._market
        dynamics = market.dynamics
        period = len(counts) - 1

        # Copies, because the kernel is compiled for writable arrays.
        return Forecast(
            counts=later_counts(market, counts, dynamics.planned(period)),
            mix=np.array(later_mix(market, arrived, counts)),
            inflow=np.array(dynamics.arriving(period, returns)),
            wants=self._wants,
            in_use=np.zeros(len(market.objects)) if in_use is None else np.array(in_use, float),
            turnover=dynamics.turnover,
            poisson=market.process == "poisson",
        )


@direct
@kernel
def look_ahead(forecast: Forecast, waiting: np.ndarray, stock: float) -> Outlook:
    """Those ``waiting``, by type, count as certain and as the first to come. The last types may be left out."""
    types = len(forecast.wants)
    periods = len(forecast.counts)

    # How many want something: now, in each later period, and in all.
    present = 0.0
    for k in range(len(waiting)):
        present += waiting[k] * forecast.wants[k]
    coming = np.zeros(periods)
    total = present
    variance = 0.0
    for t in range(periods):
        share = 0.0
        for k in range(types):
            share += forecast.mix[t, k] * forecast.wants[k]
        coming[t] = forecast.counts[t] * share
        total += coming[t]
        variance += coming[t] * (1.0 if forecast.poisson else max(1.0 - share, 0.0))

    # Those waiting are the first of the arrivals who count as soon.
    soon_left = 0.5 * min(stock, total)
    demand = np.zeros((types, 3))
    for k in range(len(waiting)):
        demand[k, TOTAL] = waiting[k]
        demand[k, SOON] = waiting[k] * min(soon_left / max(present, 1.0), 1.0)
    soon_left -= present

    inflow = np.zeros((len(forecast.in_use), 2))
    for t in range(periods):
        soon_share = min(max(soon_left / max(coming[t], 1e-12), 0.0), 1.0)
        soon_left -= coming[t]
        for k in range(types):
            mass = forecast.counts[t] * forecast.mix[t, k]
            demand[k, TOTAL] += mass
            demand[k, SOON] += mass * soon_share
            demand[k, VARIANCE] += mass if forecast.poisson else mass * max(1.0 - forecast.mix[t, k], 0.0)
        for x in range(forecast.inflow.shape[1] if len(forecast.inflow) else 0):
            inflow[x, TOTAL] += forecast.inflow[t, x]
            inflow[x, SOON] += forecast.inflow[t, x] * soon_share

    summary = np.array([min(variance / max(total, 1e-12), 1.0), forecast.turnover])
    return Outlook(demand, inflow, forecast.in_use, summary)
