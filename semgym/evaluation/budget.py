"""Holds a policy that may refuse to a budget of greedy violations, by making it more reluctant to commit one."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Protocol, Self, TypeVar, runtime_checkable

import numpy as np

from semgym.errors import InputError, ResultWarning
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import ratio_interval
from semgym.families.arrays import Instance

_HALVINGS = 7
_NEVER = 1e6  # a reluctance that no score overcomes


@runtime_checkable
class Reluctant(Protocol):
    def predict(self, observation: object, /) -> tuple[np.ndarray, object]: ...

    def with_reluctance(self, reluctance: float) -> Self:
        """A copy that takes this much off its score for any choice but the best class in stock."""


Kind = TypeVar("Kind", bound=Reluctant)


def checked_budget(budget: float) -> float:
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not 0 <= budget <= 1:
        raise InputError(f"a budget of violations is a share of the arrivals, from 0 to 1, not {budget!r}.")
    return float(budget)


def within_budget(policy: Kind, markets: Sequence[Instance], budget: float, arrivals: int, seed: int) -> Kind:
    """The least reluctant copy that keeps the budget by a standard error, on episodes of about so many arrivals."""

    def keeps(reluctance: float) -> bool:
        results = []
        for i, (market, reward) in enumerate(markets):
            episodes = max(int(arrivals / len(markets) / max(market.arrivals_per_period.sum(), 1)), 2)
            with warnings.catch_warnings():  # an untrained agent asks for what it can't have
                warnings.simplefilter("ignore", ResultWarning)
                results.append(evaluate(policy.with_reluctance(reluctance), market, episodes, seed + i, reward=reward))
        counts = [each["greedy_violations"] for each in results]
        sizes = [each.arrivals for each in results]
        return not ratio_interval(np.concatenate(counts), np.concatenate(sizes), level=0.68).high > budget

    if budget == 0:
        return policy.with_reluctance(_NEVER)
    if keeps(0.0):
        return policy.with_reluctance(0.0)
    low, high = 0.0, 0.25
    while not keeps(high):
        if high > 100:
            return policy.with_reluctance(_NEVER)
        low = high
        high = 4 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if keeps(middle) else (middle, high)
    return policy.with_reluctance(high)
