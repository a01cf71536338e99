"""The exact dynamic programme for the best online policy, and the sizes that it can reach.

A state is the supply left, and with stays who holds the rest, as ``grids`` describes. The policy sees a period's
arrivals together, as SEM does, and places them as it likes; ``greedy`` demands what the audit does, that nobody prefers
an object which is left when her period ends. ``batches`` and ``single_arrivals`` each work out one period's values from
the next's. Poisson counts and inflow are cut off where less than 1e-12 of the probability remains.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, pdtrc

from semgym._internal.limits import LIMITS
from semgym.errors import TooLargeError
from semgym.evaluation.optima.batches import Rules, batch_value
from semgym.evaluation.optima.grids import Grid, Holdings, supply_grid
from semgym.evaluation.optima.single_arrivals import add_inflow, period_value
from semgym.market.market import Market

MAX_STATES = 1_000_000  # vectors of supply
MAX_UPDATES = 5_000_000_000  # states × promises × distinct batches of arrivals, over all periods
MAX_CELLS = LIMITS["cells in a table"]
_MAX_OBJECTS = 60  # a promise is one 64-bit word
_MAX_LEVELS_WITH_STAYS = 3000  # of one object; its returns need a table of the square of this
_TAIL = 1e-12  # the probability that a Poisson count's cut-off leaves out


def _poisson_cutoff(mean: float) -> int:
    """The largest count that the programme allows for."""
    if not mean:
        return 0
    counts = np.linspace(mean, mean + 10 * mean**0.5 + 30, 2000).astype(np.int64)
    return int(counts[np.argmax(pdtrc(counts, mean) < _TAIL)])


@lru_cache(maxsize=256)
def _poisson_chances(mean: float) -> np.ndarray:
    """The chance of each count up to the cut-off."""
    if not mean:
        return np.ones(1)
    counts = np.arange(_poisson_cutoff(mean) + 1)
    return np.exp(counts * math.log(mean) - mean - gammaln(counts + 1))


class _Size(NamedTuple):
    """How large a market's programme is."""

    levels: list[int]  # how many values each object's supply can take
    batches: list[int]  # each period's most arrivals
    promises: int  # how many sets of objects a period can promise to use up


def _size(market: Market, greedy: bool) -> _Size:
    most = _poisson_cutoff if market.process == "poisson" else int
    batches = [most(mean) for mean in market.arrivals_per_period]
    promises = 2 ** len(market.objects) if greedy and max(batches) > 1 else 1
    if market.dynamics.has_stays:
        return _Size(Holdings(market).levels, batches, promises)

    # Units beyond the number of all who can come change no value.
    everyone = most(market.arrivals_per_period.sum())
    inflow = market.dynamics.inflow.sum(0)
    levels = [min(int(units) + _poisson_cutoff(new), everyone) + 1 for units, new in zip(market.supply, inflow)]
    return _Size(levels, batches, promises)


def refusal(market: Market, greedy: bool, max_updates: int = MAX_UPDATES) -> str | None:
    """Why the programme won't run on this market, if it won't."""
    dynamics = market.dynamics
    if market.mix_concentration is not None:
        return "the market has a hidden mix, so the best policy would depend on the whole history"
    if dynamics.has_stays and not dynamics.has_geometric_stays:
        return "some stays aren't geometric, so the best policy would depend on how long each occupant has stayed"
    if dynamics.has_stays and dynamics.has_inflow:
        return "the market has both stays and inflow"

    levels, batches, promises = _size(market, greedy)
    states = math.prod(levels)
    if states <= MAX_STATES and len(levels) > _MAX_OBJECTS:
        return f"the market has {len(levels)} objects, and the limit is {_MAX_OBJECTS}"
    if states > MAX_STATES or (dynamics.has_stays and max(levels) > _MAX_LEVELS_WITH_STAYS):
        return (
            f"the market has about 10^{math.log10(states):.0f} states of supply, and the limit is {MAX_STATES:,} states"
        )

    # A batch is a multiset of types. Choosing at most 30 keeps the count cheap, and still far past the limit.
    types_present = (market.mix > 0).sum(1).tolist()
    multisets = sum(math.comb(batch + types, min(batch, types, 30)) for batch, types in zip(batches, types_present))
    updates = states * promises * multisets
    if updates > max_updates:
        needed = f"about 10^{math.log10(updates):.0f} updates"
        return f"the market's {states:,} states need {needed}, and the limit is {max_updates:,}"
    if states * (promises * (max(batches) + 1) + market.periods + len(levels)) > MAX_CELLS:
        return f"the market's {states:,} states need a table of more than {MAX_CELLS:,} cells"
    return None


def require_reach(market: Market, greedy: bool) -> None:
    if reason := refusal(market, greedy):
        raise TooLargeError(f"the exact optimum is out of reach: {reason}.")


@lru_cache(maxsize=4)
def cached_tables(market: Market, utility_bytes: bytes, greedy: bool) -> list[np.ndarray]:
    """The ``value_tables`` of a market that is within reach, kept so that the value and the policy share them."""
    require_reach(market, greedy)
    return value_tables(market, np.frombuffer(utility_bytes).copy(), np.inf if greedy else 0.0)


def value_tables(
    market: Market, utility: np.ndarray, penalty: float, levels: list[int] | None = None
) -> list[np.ndarray]:
    """T + 1 tables over the states: the expected reward still to come before each period's new units arrive.

    Each greedy violation costs ``penalty``. The market's size isn't checked. ``levels`` sets the tables' shape for a
    market of single arrivals, and new units past an object's top level are then lost.
    """
    size = _size(market, greedy=penalty > 0) if levels is None else _Size(levels, batches=[1], promises=1)
    shape = np.array(size.levels)
    one_by_one = max(size.batches) <= 1 and market.process != "poisson" and penalty in (0, np.inf)
    holdings = Holdings(market) if market.dynamics.has_stays else None
    levels_are_supply = holdings is None or len(holdings.hazards) == 1
    grid = None if one_by_one and levels_are_supply else whole_grid(market, shape)
    rules = Rules(market.graph, utility, penalty)
    mass = market.mass

    values = [np.zeros(math.prod(size.levels))]
    for t in reversed(range(market.periods)):
        if grid is None:
            value = period_value(market.graph, utility, penalty > 0, shape, values[-1], mass[t])
        else:
            mix = market.mix[t].copy()
            count_chances = _count_chances(market, t)
            value = batch_value(rules, grid, values[-1], size.promises, np.flatnonzero(mix), mix, count_chances)
        values.append(holdings.before_departures(value) if holdings else _before_inflow(market, t, shape, value))
    return [value.reshape(size.levels) for value in reversed(values)]


def whole_grid(market: Market, levels: np.ndarray) -> Grid:
    """All the states of the tables that have these ``levels``."""
    if market.dynamics.has_stays:
        return Holdings(market).grid()
    return supply_grid(np.zeros_like(levels), levels, len(market.types))


def _count_chances(market: Market, period: int) -> np.ndarray:
    """The chance of each number of arrivals in ``period``."""
    count = market.arrivals_per_period[period]
    if market.process == "poisson":
        return _poisson_chances(count)
    return np.append(np.zeros(int(count)), 1.0)


def _before_inflow(market: Market, period: int, levels: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Each state's value before ``period``'s inflow, from its ``value`` after it."""
    dynamics = market.dynamics
    if dynamics.has_inflow:
        for x, mean in enumerate(dynamics.inflow[period]):
            if mean:
                value = add_inflow(levels, value, x, _poisson_chances(mean))
    return value


def look_up(table: np.ndarray, supply: np.ndarray) -> np.ndarray:
    """The values of (..., X) supplies. Supply past an object's top level counts as that level."""
    top = np.array(table.shape) - 1
    return table[tuple(np.minimum(supply, top).T)]
