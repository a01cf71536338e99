"""The best reward under a budget of greedy violations, from dynamic programmes that charge a penalty for each.

The penalised value is convex and piecewise linear in the penalty, and each piece is a policy: its slope is minus that
policy's violations. The best reward under a budget mixes the two neighbouring policies.
"""

from collections.abc import Callable
from typing import NamedTuple

Value = Callable[[float], float]  # from a penalty, which may be infinite, to the best penalised reward per arrival
_NUDGE = 1e-7  # of the penalty, to read a slope; rewards are scaled to 1
_EXACT = 1e-10


class Vertex(NamedTuple):
    """One policy, per arrival."""

    violations: float
    reward: float

    def less(self, penalty: float) -> float:
        return self.reward - penalty * self.violations


def _vertex(value: Value, penalty: float, here: float) -> Vertex:
    violations = max((here - value(penalty + _NUDGE)) / _NUDGE, 0.0)
    return Vertex(violations, here + penalty * violations)


def _ends(value: Value) -> tuple[Vertex, Vertex]:
    """The best greedy policy, and the best of all that has the fewest violations."""
    return Vertex(0.0, value(float("inf"))), _vertex(value, 0.0, value(0.0))


def _between(value: Value, fewer: Vertex, more: Vertex, tolerance: float) -> Vertex | None:
    """A policy above the line between two others, if there is one."""
    if more.violations - fewer.violations < 1e-7 or more.reward - fewer.reward < tolerance:
        return None
    penalty = (more.reward - fewer.reward) / (more.violations - fewer.violations)
    best = value(penalty)
    found = _vertex(value, penalty, best) if best > fewer.less(penalty) + tolerance else None
    return found if found and fewer.violations + 1e-8 < found.violations < more.violations - 1e-8 else None


def best_within(value: Value, budget: float) -> float:
    if budget == 0:
        return value(float("inf"))
    fewer, more = _ends(value)
    if budget >= more.violations:
        return more.reward
    while middle := _between(value, fewer, more, _EXACT):
        fewer, more = (middle, more) if middle.violations <= budget else (fewer, middle)
    share = (budget - fewer.violations) / (more.violations - fewer.violations)
    return fewer.reward + share * (more.reward - fewer.reward)


def vertices(value: Value, tolerance: float) -> list[Vertex]:
    """Policies on the frontier, in order. The lines between them are within ``tolerance`` of it."""
    found = list(_ends(value))
    unchecked = 0
    while unchecked < len(found) - 1:
        if middle := _between(value, found[unchecked], found[unchecked + 1], tolerance):
            found.insert(unchecked + 1, middle)
        else:
            unchecked += 1
    return found
