"""Takes the luck of the arrivals out of a policy's reward, on a market that is small enough for the exact optimum.

The optimum's tables give the value of a period's supply before its arrivals are known, and again once they are. The
difference is that period's *luck*. Its mean is exactly 0 under any policy, so the reward less the luck estimates the
policy's expected reward without bias. That estimate equals the optimum's exact value, less what each of the policy's
decisions gave up. So it is exact for the optimum itself, and no policy under the same rules can pass it by chance.
"""

import numpy as np

from semgym.episodes.trace import Trace
from semgym.evaluation.batches import Rules, batch_stack, supply_grid
from semgym.evaluation.optimum import value_tables
from semgym.jit import direct
from semgym.market.market import Market

_batch_stack = direct(batch_stack)


def luck(market: Market, trace: Trace, utility: np.ndarray, greedy: bool) -> np.ndarray:
    """(N,) each episode's luck, as the best greedy or unconstrained policy values it. The supply must only fall."""
    graph = market.graph
    rules = Rules(graph, utility, penalty=np.inf if greedy else 0.0)
    tables = value_tables(market, utility, rules.penalty)
    levels = np.array(tables[0].shape)
    grid = supply_grid(np.zeros_like(levels), levels)

    # The number of each period's opening supply in the tables.
    supply_after = trace.supply_after(market)
    opening = np.concatenate([trace.units(market), supply_after[:, :-1]], axis=1)
    states = np.minimum(opening, levels - 1) @ grid.strides

    came: dict[tuple[int, int], list[int]] = {index: [] for index in np.ndindex(states.shape)}
    for episode, period, edge, count in trace.placed.tolist():
        came[episode, period] += [graph.edge_type.item(edge)] * count

    total = np.zeros(len(states))
    known: dict[tuple[int, ...], np.ndarray] = {}  # by period and arrivals, each state's luck
    for (episode, period), types in came.items():
        key = period, *types
        if key not in known:
            promises = 2**graph.objects if greedy and len(types) > 1 else 1
            stack = _batch_stack(rules, grid, tables[period + 1].ravel(), promises, np.array(types, np.int64))
            known[key] = stack[-1].max(0) - tables[period].ravel()
        total[episode] += known[key][states[episode, period]]
    return total
