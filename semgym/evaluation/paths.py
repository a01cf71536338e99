"""How SEM's prices move within episodes."""

from dataclasses import replace
from itertools import islice

import numpy as np

from semgym.equilibrium.solve import solve
from semgym.evaluation.evaluate import Evaluation
from semgym.market.forecast import with_forecast
from semgym.market.market import Market
from semgym.simulator.situation import Situation

_MOST_EPISODES = 20
_MOST_WORK = 5_000_000  # episodes × periods × edges


def price_path(result: Evaluation) -> np.ndarray:
    """(T, X) each period's spot prices over its budget, averaged over the first few episodes."""
    market = result.market
    forecast = result.spec.forecast
    believed = market if forecast is None else with_forecast(market, forecast)

    work = market.periods * len(believed.graph.edge_type) * (100 if market.stays else 1)
    episodes = islice(result.traces[0].episodes(market, believed), int(np.clip(_MOST_WORK // work, 1, _MOST_EPISODES)))
    return np.mean([[_spot_prices(believed, now) for now, _ in periods] for periods in episodes], axis=0)


def _spot_prices(believed: Market, now: Situation) -> np.ndarray:
    """(X,) the prices in the market of the period's real arrivals and the expected later ones."""
    dynamics = believed.dynamics
    later = dynamics.by_stage(believed.mass[dynamics.planned(now.period)])
    mass = np.vstack([now.widened(len(believed.types)).arrivals, later])
    new_units = dynamics.units_from(now.period, 0 * now.supply[0], *now.occupants_of(0)[1:])

    spot_market = replace(
        believed,
        supply=now.supply[0],
        arrivals_per_period=mass.sum(1),
        weights=mass,
        inflow=new_units if dynamics.replenished else None,
        stays=None,
    )
    spot = solve(spot_market)
    return np.atleast_2d(spot.prices)[0] / spot.budgets[0]
