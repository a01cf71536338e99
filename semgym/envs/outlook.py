"""What is still to come, as Graph-v0 and the price network see it.

*Soon* is the stretch in which half as many agents are expected as there are units in stock, or half of those still
to come if that is fewer. It tells early demand from late on the scale at which the stock runs down.
"""

from typing import NamedTuple

import numpy as np

from semgym.jit import direct, kernel
from semgym.market.belief import later_mix
from semgym.market.market import Market

TOTAL, SOON, VARIANCE = range(3)  # the columns of demand; those of inflow are the first two


class Forecast(NamedTuple):
    """The arrivals and new units that are expected in the periods after the present one."""

    counts: np.ndarray  # (L,)
    mix: np.ndarray  # (L, K)
    inflow: np.ndarray  # (L, X), or no rows
    wants: np.ndarray  # (K,) 1 for a type that accepts some object, else 0
    in_use: np.ndarray  # (X,) as the period began; 0 without stays
    turnover: float  # the share of arrivals who leave again
    poisson: bool


class Outlook(NamedTuple):
    """A forecast, summed over the periods."""

    demand: np.ndarray  # (K, 3)
    inflow: np.ndarray  # (X, 2)
    in_use: np.ndarray  # (X,)
    summary: np.ndarray  # the variance over the mean of all who are to come, and the turnover


class Forecaster:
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
        dynamics = self._market.dynamics
        period = len(counts) - 1
        return Forecast(
            np.array(market.arrivals_per_period[dynamics.planned(period)]),
            np.array(later_mix(market, arrived, counts)),
            np.array(dynamics.arriving(period, returns)),
            self._wants,
            np.zeros(len(market.objects)) if in_use is None else np.array(in_use, float),
            dynamics.turnover,
            market.process == "poisson",
        )


@direct
@kernel
def look_ahead(forecast: Forecast, waiting: np.ndarray, stock: float) -> Outlook:
    """Those ``waiting``, by type, count as certain and as the first to come. The last types may be left out."""
    types, periods = len(forecast.wants), len(forecast.counts)
    demand = np.zeros((types, 3))
    inflow = np.zeros((len(forecast.in_use), 2))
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
    window = 0.5 * min(stock, total)
    for k in range(len(waiting)):
        demand[k, TOTAL] = waiting[k]
        demand[k, SOON] = waiting[k] * min(window / max(present, 1.0), 1.0)
    window -= present
    for t in range(periods):
        soon = min(max(window / max(coming[t], 1e-12), 0.0), 1.0)
        window -= coming[t]
        for k in range(types):
            mass = forecast.counts[t] * forecast.mix[t, k]
            demand[k, TOTAL] += mass
            demand[k, SOON] += mass * soon
            demand[k, VARIANCE] += mass if forecast.poisson else mass * max(1.0 - forecast.mix[t, k], 0.0)
        if len(forecast.inflow):
            for x in range(forecast.inflow.shape[1]):
                inflow[x, TOTAL] += forecast.inflow[t, x]
                inflow[x, SOON] += forecast.inflow[t, x] * soon
    summary = np.array([min(variance / max(total, 1e-12), 1.0), forecast.turnover])
    return Outlook(demand, inflow, forecast.in_use, summary)
