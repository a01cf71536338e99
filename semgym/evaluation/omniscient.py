"""Serial dictatorship with indifferences, the omniscient reference of the paper's Section 4.2.

Arrivals choose in order, at random within a period. Each gets the best class that she can have while all before her
keep theirs; who holds which object of a class stays open until the end. It is greedy and Pareto efficient, but it
needs to know the future.
"""

import numpy as np

from semgym.equilibrium.rings import NEXT, link_before, new_rings
from semgym.errors import InputError
from semgym.evaluation.trace import Trace
from semgym.jit import kernel
from semgym.limits import check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market

WITH_STAYS = "with stays, whether those before her can keep their classes is an integer programme"


def omniscient_reward(market: Market, trace: Trace, utility: np.ndarray) -> np.ndarray:
    if market.dynamics.has_stays:
        raise InputError(f"the omniscient dictatorship is left out, as {WITH_STAYS}.")
    graph = market.graph
    units = trace.units(market)
    rewards = np.zeros(len(trace.seeds))
    bounds = np.searchsorted(trace.placed[:, 0], np.arange(len(trace.seeds) + 1))
    for j, seed in enumerate(trace.seeds):
        _, period, edge, count = trace.placed[bounds[j] : bounds[j + 1]].T
        check_limit("arrivals placed one by one in a period", count.sum(), "here, in an episode")
        periods = np.repeat(period, count)
        types = np.repeat(graph.edge_type[edge], count)
        order = np.lexsort((np.random.default_rng([seed, 2]).random(len(types)), periods))
        stages = market.dynamics.stage(periods[order])
        rewards[j] = utility[dictate(graph, types[order], stages, units[j])][periods[order] >= trace.warm_up].sum()
    return rewards


@kernel
def dictate(graph: Graph, types: np.ndarray, stages: np.ndarray, units: np.ndarray) -> np.ndarray:
    """Each agent's final edge. A lot is one stage's units of one object, open to agents of that stage and later."""
    agents = len(types)
    objects = graph.objects
    lots = units.size
    spare = units.ravel().copy()
    holders = new_rings(agents + lots)
    edge_of, lot_of = np.zeros(agents, np.int64), np.zeros(agents, np.int64)
    reached, mover, via, queue = np.zeros((4, lots), np.int64)
    search, closed = 0, 1 << 62  # a lot from which no spare unit can be reached stays so
    for agent in range(agents):
        k = types[agent]
        edge_of[agent] = graph.first_edge[graph.first_class[k + 1]] - 1
        for wanted in range(graph.first_class[k], graph.first_class[k + 1] - 1):
            search += 1
            who = agent
            front = 0
            back = 0
            found = -1
            while found < 0 and who < agents:
                c = wanted if who == agent else graph.edge_class[edge_of[who]]
                for e in range(graph.first_edge[c], graph.first_edge[c + 1]):
                    for lot in range(graph.edge_object[e], (stages[who] + 1) * objects, objects):
                        if reached[lot] < search:
                            reached[lot] = search
                            mover[lot] = who
                            via[lot] = e
                            queue[back] = lot
                            back += 1
                            found = lot if found < 0 and spare[lot] > 0 else found
                who = agents if who == agent else holders[who, NEXT]
                while who >= agents and front < back:
                    who = holders[agents + queue[front], NEXT]
                    front += 1
            if found < 0:
                for i in range(back):
                    reached[queue[i]] = closed
                continue
            spare[found] -= 1
            while True:
                who = mover[found]
                vacated = lot_of[mover[found]]
                link_before(holders, who, agents + found)
                edge_of[who] = via[found]
                lot_of[who] = found
                found = vacated
                if who == agent:
                    break
            break
    return edge_of
