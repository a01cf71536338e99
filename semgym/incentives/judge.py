"""Judges lotteries by an agent's true preferences."""

from typing import NamedTuple

import numpy as np

from semgym.market.rankings import Ranking

ROUNDOFF = 1e-9
_ERRORS = 4  # standard errors; hundreds of lies and sets are tried in each situation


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


def _beyond_noise(change: np.ndarray, truthful: np.ndarray, draws: float) -> np.ndarray:
    """The changes in chances that so many independent draws can tell from 0, and 0 for the rest."""
    pooled = np.clip(truthful + change / 2, 1 / draws, 1 - 1 / draws)
    return np.where(change**2 * draws >= _ERRORS**2 * 2 * pooled * (1 - pooled), change, 0)


def judge(
    sets: np.ndarray, truthful: np.ndarray, lying: np.ndarray, epsilon: float, noisy_draws: int | None = None
) -> Verdict:
    """``truthful`` is (2, X+1) and ``lying`` (R, 2, X+1). One estimate picks the best lie and the other measures it.

    ``noisy_draws`` is the number behind each lottery, where their noise doesn't cancel between reports. Some lie
    would then always seem to dominate, so only changes well beyond the noise count towards an event.
    """
    change = lying - truthful
    halves = change @ sets.T
    halves[np.abs(halves) < ROUNDOFF] = 0
    gains = sure = (halves[:, 0] + halves[:, 1]) / 2
    if noisy_draws:
        sure = _beyond_noise(gains, sets @ truthful.mean(0), noisy_draws)
    helps = sure.max(1) > ROUNDOFF
    differs = np.abs(change[:, 0] + change[:, 1]).max(1) / 2 >= epsilon
    lie, contour = best_of(halves[:, 0])
    return Verdict(
        gains,
        differs & np.array([sure.max(1) >= epsilon, helps]),
        helps & (sure.min(1) >= -ROUNDOFF),
        (lie, contour),
        float(halves[lie, 1, contour]) if halves[lie, 0, contour] > 0 else 0.0,
    )
