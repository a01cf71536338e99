"""SEM's lotteries for a batch, from the market's forecast and the ledger's objects and occupants."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from semgym.envs.occupancy import COUNT, OBJECT, SINCE, TYPE
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.placement.draw import Ticket
from semgym.placement.state import Visit
from semgym.policy.base import Policy
from semgym.policy.registry import make_policy
from semgym.policy.situation import Occupants, Situation


def with_objects(market: Market, objects: Sequence[str]) -> Market:
    """The same forecast over ``objects``, which include its own. Nobody is expected to want the others."""
    if tuple(objects) == market.objects:
        return market
    names = Names(objects)
    places = [names.find(name) for name in market.objects]

    def spread(table: np.ndarray) -> np.ndarray:
        wider = np.zeros((*table.shape[:-1], len(objects)))
        wider[..., places] = table
        return wider

    return replace(
        market,
        objects=tuple(objects),
        rankings=tuple(tuple(tuple(sorted(places[x] for x in tied)) for tied in each) for each in market.rankings),
        supply=spread(market.supply),
        inflow=None if market.inflow is None else spread(market.inflow),
    )


def tickets(
    market: Market, wishes: dict[str, Ranking], period: int, supply: list[int], occupants: list[Visit]
) -> list[Ticket]:
    """Past the market's last period, its forecast starts over."""
    held = [visit.seat.arrival.asked for visit in occupants] if market.dynamics.has_stays else []
    extended, _ = market.admit(sorted({*wishes.values(), *held}))  # sorted, so that the rows' order can't matter
    _, types = extended.admit(wishes.values())
    arrivals = np.bincount(types, minlength=len(extended.types))
    stock = np.array(supply, np.int64)
    sem = cast(Policy, make_policy("sem", extended))
    phase = period % market.periods
    if held:
        expected = _expected_back(extended, period, occupants)
        sem.situations[sem.slot] = Situation.after(None, phase, arrivals[None], stock[None], expected)
    lottery = sem.lottery(phase, arrivals, stock).tolist()
    edges = extended.graph.type_edges
    return [
        Ticket(name, wish, tuple(lottery[edges[k] : edges[k + 1]])) for (name, wish), k in zip(wishes.items(), types)
    ]


def _expected_back(market: Market, period: int, occupants: list[Visit]) -> Occupants:
    """By her own expected stay if it is known and not yet over, and else by her type's law."""
    objects = np.array([visit.seat.got for visit in occupants], np.int64)
    since = np.array([visit.batch.period for visit in occupants], np.int64)
    ahead = since + [visit.seat.arrival.stay or 0 for visit in occupants] - period
    cohorts = np.zeros((len(occupants), COUNT + 1), np.int64)
    cohorts[:, TYPE] = market.admit(visit.seat.arrival.asked for visit in occupants)[1]
    cohorts[:, OBJECT] = objects
    cohorts[:, SINCE] = since
    cohorts[:, COUNT] = 1
    in_use = np.bincount(objects, minlength=len(market.objects))[None]
    expected = Occupants.of(market, period, in_use, [cohorts[ahead <= 0]])
    is_soon = (ahead > 0) & (ahead <= expected.returns.shape[1])
    np.add.at(expected.returns[0], (ahead[is_soon] - 1, objects[is_soon]), 1)
    return expected
