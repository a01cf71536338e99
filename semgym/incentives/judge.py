"""Judges lotteries by an agent's true preferences."""

from typing import NamedTuple

import numpy as np

from semgym.market.rankings import Ranking

ROUNDOFF = 1e-9


class Verdict(NamedTuple):
    """For R lies against the truth, in one situation."""

    gains: np.ndarray  # (R, C) what each lie adds to each upper contour set
    sp1_fails: np.ndarray  # (2, R) the lotteries differ by epsilon, and some set gains epsilon; or gains at all
    dominates: np.ndarray  # (R,) the lie strictly dominates the truth
    best: tuple[int, int]  # the lie and the set that an agent who knows the situation would choose
    best_gain: float


def contours(truth: Ranking, objects: int) -> np.ndarray:
    """(C, X+1) indicator of each upper contour set. The last is all that is acceptable, with the outside option."""
    sets = np.zeros((len(truth), objects + 1))
    for r, tied in enumerate(truth):
        sets[r:, list(tied)] = 1
    sets[-1, -1] = 1
    return sets


def best_of(gains: np.ndarray) -> tuple[int, int]:
    """The largest entry's lie and set. Of equally good lies, the one that costs least on her other sets."""
    most = gains.max(1)
    lie = int(np.where(most >= most.max() - ROUNDOFF, gains.sum(1).round(9), -np.inf).argmax())
    return lie, int(gains[lie].argmax())


def judge(sets: np.ndarray, truthful: np.ndarray, lying: np.ndarray, epsilon: float) -> Verdict:
    """``truthful`` is (2, X+1) and ``lying`` (R, 2, X+1). One estimate picks the best lie and the other measures it."""
    change = lying - truthful
    halves = change @ sets.T
    halves[np.abs(halves) < ROUNDOFF] = 0
    gains = (halves[:, 0] + halves[:, 1]) / 2
    helps = gains.max(1) > ROUNDOFF
    differs = np.abs(change[:, 0] + change[:, 1]).max(1) / 2 >= epsilon
    lie, contour = best_of(halves[:, 0])
    return Verdict(
        gains,
        differs & np.array([gains.max(1) >= epsilon, helps]),
        helps & (gains.min(1) >= -ROUNDOFF),
        (lie, contour),
        float(halves[lie, 1, contour]) if halves[lie, 0, contour] > 0 else 0.0,
    )
