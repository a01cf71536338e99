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
    market = result.market
    forecast = result.spec.forecast
    believed = market if forecast is None else with_forecast(market, forecast)
    episodes = int(
        np.clip(5e6 // (market.periods * len(believed.graph.edge_type) * (100 if market.stays else 1)), 1, _EPISODES)
    )
    prices = []
    dynamics = believed.dynamics
    for now, _ in chain.from_iterable(islice(result.traces[0].episodes(market, believed), episodes)):
        later = dynamics.by_stage(believed.mass[dynamics.planned(now.period)])
        mass = np.vstack([now.widened(len(believed.types)).arrivals, later])
        units = dynamics.units_from(now.period, 0 * now.supply[0], *now.occupants_of(0)[1:])
        plan = {"arrivals_per_period": mass.sum(1), "weights": mass, "inflow": units if dynamics.replenished else None}
        spot = solve(replace(believed, supply=now.supply[0], stays=None, **plan))  # type: ignore[arg-type]
        prices.append(np.atleast_2d(spot.prices)[0] / spot.budgets[0])
    return np.reshape(prices, (-1, market.periods, len(market.objects))).mean(0)
