"""Judges lotteries by an agent's true preferences."""

from typing import NamedTuple

import numpy as np

from semgym.market.rankings import Ranking

ROUNDOFF = 1e-9  # a smaller change in a chance is no change
_STANDARD_ERRORS = 4  # a noisy change must be this large, since hundreds of lies and sets are tried in each situation

# Each lottery comes as two independent estimates. One chooses the best lie and the other measures it, since the best of
# many noisy lies looks better than it is. A lottery that is known exactly is the same in both.
CHOOSING, MEASURING = range(2)


class Judgement(NamedTuple):
    """How R lies compare with the truth in one situation, for an agent with C upper contour sets."""

    gains: np.ndarray  # (R, C) what each lie adds to her chance of each set
    fails_sp1: np.ndarray  # (R,) the two lotteries differ by epsilon, and some set gains epsilon
    fails_literal_sp1: np.ndarray  # (R,) the two lotteries differ by epsilon, and some set gains at all
    dominates: np.ndarray  # (R,) the lie strictly dominates the truth
    best_lie: int  # the lie that she would choose if she knew the situation
    best_contour: int  # the set to which that lie adds most
    best_gain: float  # what it adds, or 0 if no lie seemed to gain


def contours(truth: Ranking, objects: int) -> np.ndarray:
    """(C, X+1) indicator of each upper contour set. The last is all that is acceptable, with the outside option."""
    sets = np.zeros((len(truth), objects + 1))
    for r, tied in enumerate(truth):
        sets[r:, list(tied)] = 1
    sets[-1, -1] = 1
    return sets


def best_of(gains: np.ndarray) -> tuple[int, int]:
    """The lie and the set of the largest of (R, C) gains. Of equal lies, the one that costs least on her other sets."""
    largest = gains.max(1)
    is_best = largest >= largest.max() - ROUNDOFF
    lie = int(np.where(is_best, gains.sum(1).round(9), -np.inf).argmax())
    return lie, int(gains[lie].argmax())


def _beyond_noise(gains: np.ndarray, truthful_chances: np.ndarray, draws: float) -> np.ndarray:
    """The gains that a two-proportion z-test on so many draws can tell from 0, and 0 for the rest."""
    pooled = np.clip(truthful_chances + gains / 2, 1 / draws, 1 - 1 / draws)
    return np.where(gains**2 * draws >= _STANDARD_ERRORS**2 * 2 * pooled * (1 - pooled), gains, 0)


def judge(
    sets: np.ndarray, truthful: np.ndarray, lying: np.ndarray, epsilon: float, noisy_draws: int | None = None
) -> Judgement:
    """Compare the (R, 2, X+1) ``lying`` lotteries with the (2, X+1) ``truthful`` one, on her upper contour ``sets``.

    ``noisy_draws`` is the number of draws behind each lottery, where their noise doesn't cancel between reports. Some
    lie would then always seem to dominate, so only changes well beyond the noise count towards an event.
    """
    change = lying - truthful
    estimates = change @ sets.T  # (R, 2, C) of each gain
    estimates[np.abs(estimates) < ROUNDOFF] = 0

    # The events are judged on the mean of both estimates.
    gains = (estimates[:, CHOOSING] + estimates[:, MEASURING]) / 2
    sure_gains = _beyond_noise(gains, sets @ truthful.mean(0), noisy_draws) if noisy_draws else gains
    largest_gain = sure_gains.max(1)
    helps = largest_gain > ROUNDOFF
    differs = np.abs(change[:, CHOOSING] + change[:, MEASURING]).max(1) / 2 >= epsilon

    lie, contour = best_of(estimates[:, CHOOSING])
    seems_to_gain = estimates[lie, CHOOSING, contour] > 0
    return Judgement(
        gains=gains,
        fails_sp1=differs & (largest_gain >= epsilon),
        fails_literal_sp1=differs & helps,
        dominates=helps & (gains.min(1) >= -ROUNDOFF),  # a loss that noise might explain is still no proof of none
        best_lie=lie,
        best_contour=contour,
        best_gain=float(estimates[lie, MEASURING, contour]) if seems_to_gain else 0.0,
    )
