"""Chooses the types, periods and lies that a search tries, and says what it leaves out."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from semgym.errors import InputError, whole
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.lies import MOST_STAYS, Report, evenly_spaced, possible_stays, truth_of
from semgym.incentives.trials import Candidate
from semgym.market.market import Market

_BUDGET = 7_000_000  # lotteries × ``_lottery_cost`` for one draw, past which the search narrows unasked
_LOTTERY_OVERHEAD = 2000  # the fixed cost of asking for a lottery, in edges
_NARROWED_PERIODS = 4
_DRAWS, _DRAWS_IF_COSTLY = 300, 30
_MOST_TYPES = 50
_MOST_LIES = 300  # for each type
_INCOMPLETE_SEARCHES = {
    "nearby": "only truncations, swaps, and broken or added ties were tried",
    "types": "only the market's own types were tried, as the policy takes no other reports",
}
BRITTLE = "the policy raises an error when an agent lists no object, so only the market's own types were tried as lies"


def checked_agents(market: Market, types: Sequence[str], periods: Sequence[int]) -> tuple[list[int], list[int]]:
    """The numbers of the types and the periods that a caller chose for a search."""
    if any(whole(period, "period", 0) >= market.periods for period in periods):
        raise InputError(
            f"a chosen period is outside the market, since the market's periods are 0 to {market.periods - 1}."
        )
    names = [types] if isinstance(types, str) else types
    return list(dict.fromkeys(map(market.type_number, names))), sorted(set(map(int, periods)))


def plan_search(
    what_if: Counterfactual, types: Sequence[int], periods: Sequence[int], scale: float = 1
) -> tuple[list[Candidate], str]:
    """The candidates to try, and a note of what they leave out. With no ``types`` or ``periods``, it chooses them.

    ``scale`` multiplies the work that the search may take before it narrows.
    """
    lies, tried_periods = _affordable_search(what_if, types, periods, scale * _BUDGET)

    can_arrive = what_if.market.mass > 0
    candidates = [Candidate(k, int(t), lies[k]) for t in tried_periods for k in sorted(lies) if can_arrive[t, k]]
    if not candidates:
        raise InputError("none of the chosen types can arrive in the chosen periods. Choose others.")
    return candidates, _left_out(what_if, lies, tried_periods.tolist())


def commonest_types(market: Market) -> list[int]:
    """The types that can arrive, the commonest first."""
    type_mass = market.mass.sum(0)
    return [k for k in np.argsort(-type_mass, kind="stable").tolist() if type_mass[k] > 0]


def untried_agents(market: Market, types: Collection[int], periods: Collection[int]) -> list[str]:
    """Notes that say so, if agents can arrive who aren't of these types or in these periods."""
    possible = {"types": np.flatnonzero(market.mass.any(0)), "periods": np.flatnonzero(market.mass.any(1))}
    return [
        f"{len(tried)} of {len(every)} {what} were tried"
        for (what, every), tried in zip(possible.items(), (types, periods))
        if not set(every.tolist()).issubset(tried)
    ]


def default_draws(market: Market, candidates: Sequence[Candidate]) -> int:
    """300, or fewer where so many would take hours."""
    lotteries = len({(each.period, lie) for each in candidates for lie in each.lies})
    is_costly = lotteries * _lottery_cost(market) > _BUDGET / 2
    return _DRAWS_IF_COSTLY if is_costly else _DRAWS


def _lottery_cost(market: Market) -> float:
    """The work of asking for one lottery, in edges. With stays, a planner prices each object in each later stage."""
    cost = len(market.graph.edge_type) + _LOTTERY_OVERHEAD
    return cost * (1 + len(market.objects) / 4) if market.dynamics.has_stays else cost


def _affordable_search(
    what_if: Counterfactual, types: Sequence[int], periods: Sequence[int], budget: float
) -> tuple[dict[int, tuple[Report, ...]], np.ndarray]:
    """The lies of each type to try, and the periods.

    Over budget, the search narrows to a few periods and then to the commonest types, unless the caller chose them.
    """
    market = what_if.market
    affordable_lotteries = budget / _lottery_cost(market)
    tried_periods = np.unique(periods) if periods else np.flatnonzero(market.mass.any(1))

    lies: dict[int, tuple[Report, ...]] = {}
    reports: set[Report] = set()  # types that make the same report share its lotteries
    for k in types or commonest_types(market):
        own_lies = tuple(what_if.lies(k)) or (truth_of(market, k),)
        reports.update(own_lies)

        is_over_budget = len(reports) * len(tried_periods) > affordable_lotteries
        if is_over_budget and not periods and len(tried_periods) > _NARROWED_PERIODS:
            tried_periods = np.array(evenly_spaced(tried_periods.tolist(), _NARROWED_PERIODS))
            is_over_budget = len(reports) * len(tried_periods) > affordable_lotteries
        # Only in a search of nearby lies does each further type bring further reports.
        if is_over_budget and lies and not types and what_if.search == "nearby":
            break

        lies[k] = _at_most(own_lies, truth_of(market, k))
        if not types and len(lies) == _MOST_TYPES:
            break
    return lies, tried_periods


def _at_most(lies: Sequence[Report], truth: Report) -> tuple[Report, ...]:
    """All the lies about her stay alone, then an even sample of those about her ranking alone, then of the rest."""
    about_stay = [lie for lie in lies if lie.ranking == truth.ranking]
    about_ranking = [lie for lie in lies if lie.ranking != truth.ranking and lie.stay == truth.stay]
    about_both = [lie for lie in lies if lie.ranking != truth.ranking and lie.stay != truth.stay]

    about_ranking = _thinned(about_ranking, _MOST_LIES)
    room = max(_MOST_LIES - len(about_ranking), 1)
    return (*about_stay, *about_ranking, *_thinned(about_both, room))


def _thinned(lies: list[Report], most: int) -> list[Report]:
    return lies[:: math.ceil(len(lies) / most) or 1]


def _left_out(what_if: Counterfactual, lies: Mapping[int, Sequence[Report]], periods: Collection[int]) -> str:
    """What a search of these lies of each type, in these periods, leaves out."""
    notes = []
    if what_if.is_brittle:
        notes.append(BRITTLE)
    elif what_if.search in _INCOMPLETE_SEARCHES:
        notes.append(_INCOMPLETE_SEARCHES[what_if.search])
    if any(len(what_if.lies(k)) > len(tried) for k, tried in lies.items()):
        notes.append(f"at most {max(_MOST_LIES, *map(len, lies.values()))} lies of each type were tried")
    if what_if.takes_any_report and len(stays := possible_stays(what_if.market)) > MOST_STAYS:
        notes.append(f"{MOST_STAYS} of {len(stays)} stays were claimed")
    return "; ".join(notes + untried_agents(what_if.market, lies, periods))
