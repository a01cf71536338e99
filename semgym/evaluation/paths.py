"""How SEM's prices move within episodes."""

from dataclasses import replace
from itertools import chain, islice

import numpy as np

from semgym.equilibrium.solve import solve
from semgym.evaluation.evaluate import Evaluation
from semgym.market.forecast import with_forecast

_EPISODES = 20


def price_path(result: Evaluation) -> np.ndarray:
    """(T, X) each period's spot prices over its budget, averaged over the first few episodes."""
    market, forecast = result.market, result.spec.forecast
    believed = market if forecast is None else with_forecast(market, forecast)
    episodes = int(np.clip(5e6 // (market.periods * len(believed.graph.edge_type)), 1, _EPISODES))
    prices = []
    for now, _ in chain.from_iterable(islice(result.traces[0].episodes(market), episodes)):
        t, mass = now.period, believed.mass[now.period :]
        mass[0] = np.pad(now.arrivals[0], (0, len(believed.types) - len(market.types)))
        inflow = believed.dynamics.units_from(t, 0 * now.supply[0]) if believed.dynamics.replenished else None
        spot = solve(
            replace(believed, supply=now.supply[0], arrivals_per_period=mass.sum(1), weights=mass, inflow=inflow)
        )
        prices.append(np.atleast_2d(spot.prices)[0] / spot.budgets[0])
    return np.reshape(prices, (-1, market.periods, len(market.objects))).mean(0)
