"""The best reward under a budget of greedy violations, from dynamic programmes that charge a penalty for each.

The penalised value is convex and piecewise linear in the penalty, and each piece is a policy: its slope is minus that
policy's violations. The best reward under a budget mixes the two neighbouring policies.
"""

import numbers
from collections.abc import Callable
from typing import NamedTuple

from semgym.errors import InputError

Value = Callable[[float], float]  # from a penalty, which may be infinite, to the best penalised reward per arrival
_NUDGE = 1e-7  # the step in the penalty over which a slope is read; rewards are scaled to 1
_SAME_REWARD = 1e-10
_SAME_VIOLATIONS = 1e-7
_SLOPE_ERROR = 1e-8  # in the violations that are read from a slope


class Vertex(NamedTuple):
    """One policy on the frontier."""

    violations: float  # per arrival
    reward: float  # per arrival

    def less(self, penalty: float) -> float:
        """The reward less ``penalty`` for each violation."""
        return self.reward - penalty * self.violations


def best_within(value: Value, budget: float) -> float:
    """The best reward per arrival with at most ``budget`` violations per arrival."""
    if budget == 0:
        return value(float("inf"))
    fewer, more = _ends(value)
    if budget >= more.violations:
        return more.reward

    # Close in on the two neighbouring policies on either side of the budget.
    while middle := _between(value, fewer, more, _SAME_REWARD):
        if middle.violations <= budget:
            fewer = middle
        else:
            more = middle

    share = (budget - fewer.violations) / (more.violations - fewer.violations)
    return fewer.reward + share * (more.reward - fewer.reward)


def vertices(value: Value, tolerance: float) -> list[Vertex]:
    """Policies on the frontier, in order. The lines between them are within ``tolerance`` of the frontier."""
    found = list(_ends(value))
    checked = 0  # lines, from the first
    while checked < len(found) - 1:
        if middle := _between(value, found[checked], found[checked + 1], tolerance):
            found.insert(checked + 1, middle)
        else:
            checked += 1
    return found


def _vertex(value: Value, penalty: float, penalised_reward: float) -> Vertex:
    """The best policy under ``penalty``, where ``penalised_reward`` is ``value(penalty)``."""
    violations = max((penalised_reward - value(penalty + _NUDGE)) / _NUDGE, 0.0)
    return Vertex(violations, penalised_reward + penalty * violations)


def _ends(value: Value) -> tuple[Vertex, Vertex]:
    """The best greedy policy, and the best of all that has the fewest violations."""
    return Vertex(0.0, value(float("inf"))), _vertex(value, 0.0, value(0.0))


def _between(value: Value, fewer: Vertex, more: Vertex, tolerance: float) -> Vertex | None:
    """A policy above the line between two others, if there is one."""
    if more.violations - fewer.violations < _SAME_VIOLATIONS or more.reward - fewer.reward < tolerance:
        return None

    # The two policies tie under this penalty, so any policy that beats them lies above their line.
    penalty = (more.reward - fewer.reward) / (more.violations - fewer.violations)
    best = value(penalty)
    if best <= fewer.less(penalty) + tolerance:
        return None

    found = _vertex(value, penalty, best)
    is_between = fewer.violations + _SLOPE_ERROR < found.violations < more.violations - _SLOPE_ERROR
    return found if is_between else None


def checked_budget(budget: float) -> float:
    if isinstance(budget, bool) or not isinstance(budget, numbers.Real) or not 0 <= budget <= 1:
        raise InputError(
            f"a budget of violations is a share of the arrivals, so it must be from 0 to 1, not {budget!r}."
        )
    return float(budget)
