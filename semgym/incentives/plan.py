"""Chooses the types, periods and lies that a search tries, and says what it leaves out."""

import math
from collections.abc import Sequence

import numpy as np

from semgym.errors import InputError
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.trials import Candidate
from semgym.market.rankings import Ranking

_BUDGET = 7_000_000  # lotteries × (edges + _LOTTERY_OVERHEAD) for one draw, past which the search narrows unasked
_LOTTERY_OVERHEAD = 2000  # the fixed cost of asking for a lottery, in edges
_NARROWED_PERIODS = 4
_MOST_TYPES = 50
_MOST_LIES = 300  # for each type
_INCOMPLETE_SEARCHES = {
    "nearby": "only truncations, swaps, and broken or added ties were tried",
    "types": "only the market's own types were tried, as the policy takes no other reports",
}


def plan_search(what_if: Counterfactual, types: Sequence[int], periods: Sequence[int]) -> tuple[list[Candidate], str]:
    """The candidates to try, and a note of what they leave out. With no ``types`` or ``periods``, it chooses them."""
    lies, tried_periods = _affordable_search(what_if, types, periods)

    can_arrive = what_if.market.mass > 0
    candidates = [Candidate(k, int(t), lies[k]) for t in tried_periods for k in sorted(lies) if can_arrive[t, k]]
    if not candidates:
        raise InputError("none of the chosen types can arrive in the chosen periods. Choose others.")
    return candidates, _left_out(what_if, lies, tried_periods)


def evenly_spaced(values: np.ndarray, count: int) -> np.ndarray:
    """``count`` of the values, from the first to the last."""
    return values[np.linspace(0, len(values) - 1, count).round().astype(int)]


def _affordable_search(
    what_if: Counterfactual, types: Sequence[int], periods: Sequence[int]
) -> tuple[dict[int, tuple[Ranking, ...]], np.ndarray]:
    """The lies of each type to try, and the periods.

    Over budget, the search narrows to a few periods and then to the commonest types, unless the caller chose them.
    """
    market = what_if.market
    affordable_lotteries = _BUDGET / (len(market.graph.edge_type) + _LOTTERY_OVERHEAD)
    type_mass = market.mass.sum(0)
    commonest_first = [k for k in np.argsort(-type_mass, kind="stable").tolist() if type_mass[k] > 0]
    tried_periods = np.unique(periods) if periods else np.flatnonzero(market.mass.any(1))

    lies: dict[int, tuple[Ranking, ...]] = {}
    reports: set[Ranking] = set()  # types that make the same report share its lotteries
    for k in types or commonest_first:
        own_lies = tuple(what_if.lies(k)) or (market.rankings[k],)
        reports.update(own_lies)

        is_over_budget = len(reports) * len(tried_periods) > affordable_lotteries
        if is_over_budget and not periods and len(tried_periods) > _NARROWED_PERIODS:
            tried_periods = evenly_spaced(tried_periods, _NARROWED_PERIODS)
            is_over_budget = len(reports) * len(tried_periods) > affordable_lotteries
        # Only in a search of nearby lies does each further type bring further reports.
        if is_over_budget and lies and not types and what_if.search == "nearby":
            break

        stride = math.ceil(len(own_lies) / _MOST_LIES)
        lies[k] = own_lies[::stride]
        if not types and len(lies) == _MOST_TYPES:
            break
    return lies, tried_periods


def _left_out(what_if: Counterfactual, lies: dict[int, tuple[Ranking, ...]], periods: np.ndarray) -> str:
    notes = []
    if what_if.search in _INCOMPLETE_SEARCHES:
        notes.append(_INCOMPLETE_SEARCHES[what_if.search])
    if any(len(what_if.lies(k)) > len(tried) for k, tried in lies.items()):
        notes.append(f"at most {_MOST_LIES} lies of each type were tried")

    mass = what_if.market.mass
    arriving_types = set(np.flatnonzero(mass.any(0)).tolist())
    busy_periods = set(np.flatnonzero(mass.any(1)).tolist())
    if not arriving_types.issubset(lies):
        notes.append(f"{len(lies)} of {len(arriving_types)} types were tried")
    if not busy_periods.issubset(periods.tolist()):
        notes.append(f"{len(periods)} of {len(busy_periods)} periods were tried")
    return "; ".join(notes)
