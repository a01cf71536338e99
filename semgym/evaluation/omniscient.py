"""Serial dictatorship with indifferences, the omniscient reference of the paper's Section 4.2.

Arrivals choose in order, at random within a period. Each gets the best class that she can have while all before her
keep theirs; who holds which object of a class stays open until the end. It is greedy and Pareto efficient, but it
needs to know the future.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel
from semgym._internal.limits import check_limit
from semgym._internal.seeds import Purpose, generator
from semgym.equilibrium.rings import NEXT, link_before, new_rings
from semgym.errors import InputError
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.simulator.trace import Trace

WITH_STAYS = "with stays, each arrival would need an integer programme"
_NO_LOT = -1
_DEAD_END = 1 << 62  # later than any search, so that no search enters the lot again


class _Assignment(NamedTuple):
    """Who holds what. A *lot* is one stage's units of one object, and is open to agents of that stage and later."""

    edge: np.ndarray  # (agents,) each agent's edge
    lot: np.ndarray  # (agents,) the lot that each placed agent holds a unit of
    spare: np.ndarray  # (lots,) the units that nobody holds
    holders: np.ndarray  # a ring of each lot's holders, whose head is entry agents + lot


class _Search(NamedTuple):
    """A breadth-first search over the lots, for a chain of moves that frees a unit."""

    reached: np.ndarray  # (lots,) the number of the latest search to reach each lot
    mover: np.ndarray  # (lots,) the agent who would move into each lot
    edge: np.ndarray  # (lots,) the edge that she would take
    queue: np.ndarray  # the lots in the order in which the search reached them


def omniscient_reward(market: Market, trace: Trace, utility: np.ndarray) -> np.ndarray:
    """Each episode's total reward if the dictatorship had placed its arrivals."""
    if market.dynamics.has_stays:
        raise InputError(f"the omniscient dictatorship can't be computed: {WITH_STAYS}.")

    graph = market.graph
    units = trace.units(market)
    placed_episode, *_ = trace.placed.T
    first_row = np.searchsorted(placed_episode, np.arange(len(trace.seeds) + 1))

    rewards = np.zeros(len(trace.seeds))
    for episode, seed in enumerate(trace.seeds):
        _, period, edge, count = trace.placed[first_row[episode] : first_row[episode + 1]].T
        check_limit("arrivals placed one by one in a period", count.sum(), "here, in an episode")

        # Line the arrivals up by period, and at random within each.
        periods = np.repeat(period, count)
        types = np.repeat(graph.edge_type[edge], count)
        order = np.lexsort((generator(seed, Purpose.DICTATORS_ORDER).random(len(types)), periods))

        edges = dictate(graph, types[order], market.dynamics.stage(periods[order]), units[episode])
        rewards[episode] = utility[edges][periods[order] >= trace.warm_up].sum()
    return rewards


@kernel
def dictate(graph: Graph, types: np.ndarray, stages: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each agent's final edge, when agents of ``types`` and ``stages`` choose in order. ``units`` is (stages, X)."""
    agents = len(types)
    lots = units.size
    assignment = _Assignment(
        np.zeros(agents, np.int64), np.zeros(agents, np.int64), units.ravel().copy(), new_rings(agents + lots)
    )
    search = _Search(
        np.zeros(lots, np.int64), np.zeros(lots, np.int64), np.zeros(lots, np.int64), np.zeros(lots, np.int64)
    )

    searches = 0
    for agent in range(agents):
        # She has the outside option, unless room can be made for her in a better class.
        outside_class = graph.first_class[types[agent] + 1] - 1
        assignment.edge[agent] = graph.first_edge[outside_class + 1] - 1

        for wanted_class in range(graph.first_class[types[agent]], outside_class):
            searches += 1
            lot = _find_spare_lot(graph, stages, assignment, search, searches, agent, wanted_class)
            if lot != _NO_LOT:
                _move_along_chain(assignment, search, agent, lot)
                break
    return assignment.edge


@inline_kernel
def _find_spare_lot(
    graph: Graph, stages: np.ndarray, assignment: _Assignment, search: _Search, number: int, agent: int,
    wanted_class: int,
) -> int:  # fmt: skip
    """A lot with a spare unit that lets ``agent`` into ``wanted_class``, if holders move within their own classes."""
    agents = len(stages)
    front = 0
    back = 0
    mover = agent
    while mover < agents:
        # Queue each new lot that the mover could take, and stop at the first that has a unit to spare.
        mover_class = wanted_class if mover == agent else graph.edge_class[assignment.edge[mover]]
        for e in range(graph.first_edge[mover_class], graph.first_edge[mover_class + 1]):
            for lot in range(graph.edge_object[e], (stages[mover] + 1) * graph.objects, graph.objects):
                if search.reached[lot] < number:
                    search.reached[lot] = number
                    search.mover[lot] = mover
                    search.edge[lot] = e
                    if assignment.spare[lot] > 0:
                        return lot
                    search.queue[back] = lot
                    back += 1

        # Go on to the next holder of the mover's lot, or else to the first holder of the next lot in the queue.
        mover = agents if mover == agent else assignment.holders[mover, NEXT]
        while mover >= agents and front < back:
            mover = assignment.holders[agents + search.queue[front], NEXT]
            front += 1

    # No spare unit can be reached from these lots, and later placements can't change that.
    for i in range(back):
        search.reached[search.queue[i]] = _DEAD_END
    return _NO_LOT


@inline_kernel
def _move_along_chain(assignment: _Assignment, search: _Search, agent: int, spare_lot: int) -> None:
    """Move each agent on the search's chain into the lot that the next one leaves, back as far as ``agent``."""
    agents = len(assignment.edge)
    assignment.spare[spare_lot] -= 1

    lot = spare_lot
    while True:
        mover = search.mover[lot]
        vacated = assignment.lot[mover]
        link_before(assignment.holders, mover, agents + lot)
        assignment.edge[mover] = search.edge[lot]
        assignment.lot[mover] = lot
        if mover == agent:
            return
        lot = vacated
