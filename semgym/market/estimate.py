"""The forecast that the arrivals so far suggest, for a policy that is given none."""

import math
from collections.abc import Sequence

import numpy as np

from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.stays import Stay

_PLANNED_STAYS = 5  # a plan looks this many of the longest mean stay ahead
_MOST_PLANNED = 500  # periods


def recent_rate(counts: np.ndarray, mean_stay: float = math.inf) -> float:
    """The arrivals to expect in a period, from the ``counts`` of the periods so far.

    Where beds come back, only the next few stays matter. The seasons may move, so recent periods then count for more.
    """
    kept = 1 - 1 / (_PLANNED_STAYS * mean_stay)
    return float(np.average(counts, weights=kept ** np.arange(len(counts))[::-1]))


def estimated_market(
    objects: Sequence[str], units: np.ndarray, rankings: Sequence[Ranking], stays: Sequence[Stay] | None,
    seen: np.ndarray, rate: float, periods_left: int,
) -> Market:  # fmt: skip
    """A market that begins now, in which types come in the proportions ``seen``, at ``rate`` arrivals in a period.

    Where nobody leaves, the order of the later arrivals hardly matters, so they all come in one period.
    """
    if stays is None:
        later = [rate * periods_left] if periods_left else []
    else:
        reach = _PLANNED_STAYS * max(stay.mean for stay in stays)
        later = [rate] * math.ceil(min(reach, periods_left, _MOST_PLANNED))

    return Market(
        tuple(objects),
        tuple(f"type {k + 1}" for k in range(len(rankings))),
        tuple(rankings),
        supply=units,
        arrivals_per_period=np.array([rate, *later]),
        weights=np.tile(seen, (1 + len(later), 1)),
        process="poisson",
        stays=None if stays is None else tuple(stays),
    )
