"""Takes the luck of the arrivals out of a policy's reward, on a market that is small enough for the exact optimum.

The optimum's tables give the value of a period before its arrivals and departures are known, and again after. The
difference is that period's *luck*. Its mean is exactly 0 under any policy, so the reward less the luck estimates the
policy's expected reward without bias. That estimate equals the optimum's exact value, less what each of the policy's
decisions gave up. So it is exact for the optimum itself, and no policy under the same rules can pass it by chance.
"""

import numpy as np

from semgym._internal.compiler.jit import direct
from semgym.evaluation.optima.batches import Rules, batch_stack
from semgym.evaluation.optima.grids import Holdings
from semgym.evaluation.optima.programme import value_tables, whole_grid
from semgym.market.market import Market
from semgym.simulator.trace import Trace

_batch_stack = direct(batch_stack)


def luck(market: Market, trace: Trace, utility: np.ndarray, greedy: bool) -> np.ndarray:
    """(N,) each episode's luck, as the best greedy or unconstrained policy values it. No units may flow in."""
    graph = market.graph
    rules = Rules(graph, utility, penalty=np.inf if greedy else 0.0)
    tables = value_tables(market, utility, rules.penalty)
    levels = np.array(tables[0].shape)
    grid = whole_grid(market, levels)

    # The number of each period's state in the tables, before and after its occupants leave.
    if trace.cohorts is None:
        opening = np.concatenate([trace.units(market), trace.supply_after(market)[:, :-1]], axis=1)
        before = states = np.minimum(opening, levels - 1) @ grid.strides
    else:
        before, states = _holding_states(market, trace.cohorts, len(trace.seeds))

    came: dict[tuple[int, int], list[int]] = {index: [] for index in np.ndindex(states.shape)}
    for episode, period, edge, count in trace.placed.tolist():
        came[episode, period] += [graph.edge_type.item(edge)] * count

    total = np.zeros(len(states))
    known: dict[tuple[int, ...], np.ndarray] = {}  # by period and arrivals, each state's value
    for (episode, period), types in came.items():
        key = period, *types
        if key not in known:
            promises = 2**graph.objects if greedy and len(types) > 1 else 1
            stack = _batch_stack(rules, grid, tables[period + 1].ravel(), promises, np.array(types, np.int64))
            known[key] = stack[-1].max(0)
        total[episode] += known[key][states[episode, period]] - tables[period].item(before[episode, period])
    return total


def _holding_states(market: Market, cohorts: np.ndarray, episodes: int) -> tuple[np.ndarray, np.ndarray]:
    """(N, T) the states as each period opens, with those who then leave and without them."""
    holdings = Holdings(market)
    episode, types, objects, since, until, count = cohorts.T
    came, left = np.zeros((2, episodes, market.periods + 1, len(market.objects), len(holdings.hazards)), np.int64)
    np.add.at(came, (episode, since + 1, objects, holdings.law[types]), count)
    np.add.at(left, (episode, until, objects, holdings.law[types]), count)

    held = (came - left).cumsum(1)
    return holdings.states((held + left)[:, :-1]), holdings.states(held[:, :-1])
