"""Holds a policy that may refuse to a budget of greedy violations, by a penalty on each violation."""

import warnings
from collections.abc import Sequence
from typing import Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from semgym.errors import ResultWarning
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.market.families.arrays import Instance

_FIRST_PENALTY = 0.25  # the search's first guess
_GROWTH = 4  # of the guess, until it keeps the budget
_LARGEST_GUESS = 100
_BISECTIONS = 7
_NEVER = 1e6  # a penalty that no score overcomes
_ONE_STANDARD_ERROR = 0.68  # as a confidence level


@runtime_checkable
class Penalisable(Protocol):
    """A policy that can be made less willing to commit a greedy violation."""

    def predict(self, observation: object, /) -> tuple[np.ndarray, object]: ...

    def with_penalty(self, penalty: float) -> Self:
        """A copy that takes this much off its score for any choice but the best class in stock."""


PenalisablePolicy = TypeVar("PenalisablePolicy", bound=Penalisable)


def within_budget(
    policy: PenalisablePolicy, markets: Sequence[Instance], budget: float, arrivals: int, seed: int
) -> PenalisablePolicy:
    """The least penalised copy that keeps the budget by a standard error, judged on about ``arrivals`` arrivals."""

    def keeps_budget(penalty: float) -> bool:
        rate = _violation_rate(policy.with_penalty(penalty), markets, arrivals, seed)
        return not rate.high > budget  # an interval of NaN counts as keeping it

    if budget == 0:
        return policy.with_penalty(_NEVER)
    if keeps_budget(0.0):
        return policy.with_penalty(0.0)

    # Find a penalty that is enough, and then narrow the gap to one that isn't.
    too_little = 0.0
    enough = _FIRST_PENALTY
    while not keeps_budget(enough):
        if enough > _LARGEST_GUESS:
            return policy.with_penalty(_NEVER)
        too_little = enough
        enough *= _GROWTH

    for _ in range(_BISECTIONS):
        middle = (too_little + enough) / 2
        if keeps_budget(middle):
            enough = middle
        else:
            too_little = middle
    return policy.with_penalty(enough)


def _violation_rate(policy: Penalisable, markets: Sequence[Instance], arrivals: int, seed: int) -> Interval:
    """Greedy violations per arrival over all the markets, give or take a standard error."""
    results = []
    for i, (market, reward) in enumerate(markets):
        episodes = max(int(arrivals / len(markets) / max(market.arrivals_per_period.sum(), 1)), 2)
        with warnings.catch_warnings():  # an untrained agent asks for what it can't have
            warnings.simplefilter("ignore", ResultWarning)
            results.append(evaluate(policy, market, episodes, seed + i, reward=reward))

    violations = np.concatenate([result["greedy_violations"] for result in results])
    sizes = np.concatenate([result.arrivals for result in results])
    return ratio_interval(violations, sizes, level=_ONE_STANDARD_ERROR)
