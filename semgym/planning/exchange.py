"""Improves a batch's flow where prices change as units go.

An exchange hands back some units of one object, prices the supply that results, and moves the chain of arrivals that
gains most.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import kernel
from semgym.planning.flows import NEGLIGIBLE, Runs

Pricer = Callable[[np.ndarray], np.ndarray]  # from (X,) whole units in stock, as floats, to (X,) prices

SAME_PRICE = 1e-5  # a network's single precision can't tell smaller differences from the order of a sum
SOLD_OUT = 1e3  # the price of what is out of stock, far above any gain
_PASSES = 4  # over the objects, at each size of exchange
_SAME_GAIN = 1e-9


class CachedPricer:
    """A pricer that is asked about each supply once, and gives the outside option the price 0."""

    def __init__(self, pricer: Pricer) -> None:
        self._pricer = pricer
        self._known: dict[bytes, np.ndarray] = {}

    def __call__(self, stock: np.ndarray) -> np.ndarray:
        key = stock.tobytes()
        if key not in self._known:
            prices = np.where(stock > 0, self._pricer(stock), SOLD_OUT)
            self._known[key] = np.append(prices, 0.0)
        return self._known[key]


class _Chains(NamedTuple):
    """The best chain of moves from one source object to each other object."""

    gain: np.ndarray  # (X+1,) what the chain gains before prices; -inf unless it ends at spare units
    gaining: np.ndarray  # (X+1,) the edge that gains flow in the chain's last move
    losing: np.ndarray  # (X+1,) the edge that loses that flow


def exchange(runs: Runs, flow: np.ndarray, spare: np.ndarray, prices: CachedPricer) -> None:
    """Improve ``flow`` in place, in steps that halve down to one unit, so that the work grows only with log n."""
    used = np.bincount(runs.target, flow, len(spare))
    step: float = 2.0 ** np.floor(np.log2(max(used.max() / 2, 1)))
    while step >= 1:
        for _ in range(_PASSES):
            if not _exchange_pass(runs, flow, spare, used, prices, step):
                break
        step /= 2


def _exchange_pass(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, used: np.ndarray, prices: CachedPricer, step: float
) -> bool:
    """Try handing back up to ``step`` units of each object, the dearest first. True if any exchange gained."""
    outside = len(spare) - 1
    latest = prices(np.ceil(spare[:outside] - NEGLIGIBLE))
    moved = False
    for source in np.argsort(-latest, kind="stable").tolist():
        if used[source] <= NEGLIGIBLE:
            continue

        # A unit handed back lowers its own object's price most, so the latest prices rule out what can't gain.
        chains = _Chains(*_best_chains(runs, flow, spare, source))
        if (chains.gain - latest).max() + latest[source] < -SAME_PRICE:
            continue

        stock = np.ceil(spare[:outside] - NEGLIGIBLE)
        if source != outside:
            handed_back = min(step, np.ceil(used[source] - NEGLIGIBLE))
            stock[source] = np.floor(spare[source] + NEGLIGIBLE) + handed_back
        repriced = prices(stock)

        end = int(np.argmax(chains.gain - repriced))
        if chains.gain[end] - repriced[end] + repriced[source] > SAME_PRICE:
            amount = _move(runs, flow, spare, chains, source, end, step)
            used[source] -= amount
            used[end] += amount
            latest = repriced
            moved = True
    return moved


@kernel
def _best_chains(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, source: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The fields of the ``_Chains`` from ``source``.

    The flow is the best for the units that it uses, so no cycle gains, and Bellman and Ford's passes end.
    """
    gain = np.full(len(spare), -np.inf)
    gaining = np.zeros(len(spare), np.int64)
    losing = np.zeros(len(spare), np.int64)
    gain[source] = 0.0

    used_edges = np.flatnonzero(flow > NEGLIGIBLE)
    for _ in range(len(spare)):
        changed = False
        for held in used_edges:
            before = gain[runs.target[held]]
            if before == -np.inf:
                continue
            for e in range(runs.start[held], runs.stop[held]):
                x = runs.target[e]
                after = before + runs.worth[e] - runs.worth[held]
                if after > gain[x] + _SAME_GAIN and x != source:
                    gain[x] = after
                    gaining[x] = e
                    losing[x] = held
                    changed = True
        if not changed:
            break

    for x in range(len(spare)):
        if x == source or spare[x] <= NEGLIGIBLE:
            gain[x] = -np.inf
    return gain, gaining, losing


@kernel
def _move(
    runs: Runs, flow: np.ndarray, spare: np.ndarray, chains: _Chains, source: int, end: int, step: float
) -> float:
    """Move up to ``step`` arrivals along the chain from ``source`` to ``end``, and return how many moved."""
    amount = min(step, spare[end])
    x = end
    for _ in range(len(spare)):
        if x != source:
            amount = min(amount, flow[chains.losing[x]])
            x = runs.target[chains.losing[x]]
    if x != source:  # round-off made a cycle
        return 0.0

    spare[end] -= amount
    spare[source] += amount
    x = end
    while x != source:
        flow[chains.gaining[x]] += amount
        flow[chains.losing[x]] -= amount
        x = runs.target[chains.losing[x]]
    return amount
