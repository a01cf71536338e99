"""SEM's lotteries for a batch, from the market's forecast and the ledger's occupants."""

from typing import NamedTuple, cast

import numpy as np

from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.placement.history.draw import Lottery
from semgym.placement.history.entries import Arrival
from semgym.policy.base import Policy, ask
from semgym.policy.registry import make_policy
from semgym.simulator.situation import Occupants, Situation, ToldOccupants
from semgym.simulator.state import COUNT, OBJECT, SINCE, TYPE


class Occupant(NamedTuple):
    """Somebody whose unit will be free again when she leaves."""

    arrival: Arrival
    object: int
    period: int  # the period from which her stay counts


def sem_lotteries(
    market: Market, rankings: dict[str, Ranking], period: int, supply: list[int], occupants: list[Occupant]
) -> list[Lottery]:
    """The lottery of each name in ``rankings``. Past the market's last period, the forecast starts over."""
    # Every ranking needs a type. New types are added in sorted order, so that the order of the rows can't matter.
    occupant_rankings = [occupant.arrival.ranking for occupant in occupants]
    extended, _ = market.admit(sorted({*rankings.values(), *occupant_rankings}))
    _, types = extended.admit(rankings.values())

    arrivals = np.bincount(types, minlength=len(extended.types))
    stock = np.array(supply, np.int64)

    expected = _expected_returns(extended, period, occupants) if occupants else None
    now = Situation.after(None, period % market.periods, arrivals[None], stock[None], expected)
    edge_chances = ask(cast(Policy, make_policy("sem", extended)), now).tolist()

    first_edge = extended.graph.type_edges
    return [
        Lottery(name, ranking, tuple(edge_chances[first_edge[k] : first_edge[k + 1]]))
        for (name, ranking), k in zip(rankings.items(), types)
    ]


def _expected_returns(market: Market, period: int, occupants: list[Occupant]) -> ToldOccupants:
    """The units in use, and the periods in which they are expected to be free again."""
    objects = np.array([occupant.object for occupant in occupants], np.int64)
    since = np.array([occupant.period for occupant in occupants], np.int64)
    stays = np.array([occupant.arrival.stay or 0 for occupant in occupants])
    periods_left = since + stays - period
    in_use = np.bincount(objects, minlength=len(market.objects))

    # An occupant whose own expected stay is unknown, or already over, leaves by her type's law.
    _, types = market.admit(occupant.arrival.ranking for occupant in occupants)
    cohorts = np.zeros((len(occupants), COUNT + 1), np.int64)
    cohorts[:, TYPE] = types
    cohorts[:, OBJECT] = objects
    cohorts[:, SINCE] = since
    cohorts[:, COUNT] = 1
    _, returns = Occupants.of(market, period, [cohorts[periods_left <= 0]]).expected(0)

    # Any other occupant leaves when her own stay ends.
    window = len(returns)
    leaves_in_window = (periods_left > 0) & (periods_left <= window)
    np.add.at(returns, (periods_left[leaves_in_window] - 1, objects[leaves_in_window]), 1)
    return ToldOccupants(in_use, returns)
