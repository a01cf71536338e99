"""Decides one property of one policy, in rounds. Each round samples more episodes, or a larger market.

What an inquiry asks for next depends only on what it has found, and never on the clock. So the number of rounds that it
was given time for is all that is needed to repeat it.

A *figure* is a number that should end within the tolerance, such as the efficiency gap. Envy and the gain from lying
have figures for many *cases*, which ``questions`` defines. A round's *effort* is its number of samples of each case.
"""

import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from semgym.evaluation.intervals import Interval
from semgym.market.market import Market
from semgym.verdicts.evidence import ERROR, Evidence

HOLDS, FAILS, INCONCLUSIVE = "holds", "fails", "inconclusive"

LARGE = 100  # a market is large at this size, or with this many arrivals in a period
_FIRST_EFFORT = 32  # episodes in a size's first round; each later round doubles the total
_SMALL_EFFORT = 16  # for a size that only shows the trend
_GLANCE_EFFORT = 6  # for a check that a verdict survives at the next size
_MOST_ROUNDS = 14  # at one size

# A figure is taken to near its limit at least as fast as n to these powers. Sampling noise falls as n to the -1/2.
_SLOW_DECAY = 0.25  # for the confidence bound on the limit
_SLOWEST_DECAY = 0.08  # for a fall that is beyond doubt


class Round(NamedTuple):
    """What to sample next."""

    n: int
    effort: int  # episodes, times how often the policy is asked about each
    cases: np.ndarray  # the numbers of the cases to measure


class Conclusion(NamedTuple):
    """Where an inquiry stands. A verdict with a ``next_round`` stands unless that round's check overturns it."""

    verdict: str
    n: int  # the size that the verdict rests on, or 0 if there is none
    bound: float = math.nan  # for a pass, the most that the figure can be
    effort: int = 0  # for a pass, the least that any case has had
    case: tuple[int, int] = (0, 0)  # for a failure, the case and which of its figures
    obstacle: str = "time"  # for no verdict: "time", "small", "falling", "rising" or "close"
    next_round: Round | None = None


def episodes_to_meet(share: float) -> int:
    """So many episodes include one of a kind that has this share, but for a chance of ``ERROR``."""
    return math.ceil(-math.log(ERROR) / share)


class Inquiry(ABC):
    """What is known of one property of one policy.

    Attributes:
        sizes: The sizes that may be tried, smallest first.
        rounds: The number of rounds so far.
        refusal: Why the policy couldn't play the size after the last of ``sizes``, if it couldn't.
    """

    def __init__(self, sizes: Sequence[int], epsilon: float) -> None:
        self.sizes = list(sizes)
        self.epsilon = epsilon
        self.rounds = 0
        self.refusal = ""

    @abstractmethod
    def conclude(self) -> Conclusion:
        """The verdict so far, and the round that would improve it."""

    @abstractmethod
    def add(self, done: Round, halves: Sequence[Evidence]) -> None:
        """Take in a round's evidence, which comes from two halves of its episodes."""

    def refuse(self, n: int, reason: str) -> None:
        """Hear that the policy can't play size n."""
        self.sizes = [size for size in self.sizes if size < n]
        self.refusal = f"it can't play n = {n:,} ({reason})"


class GreedyInquiry(Inquiry):
    """Plays the smallest size until a violation is seen, or until one in a share epsilon of episodes would have been.

    The episodes of the other inquiries cover the larger sizes.
    """

    def __init__(self, sizes: Sequence[int], epsilon: float, is_enforced: bool) -> None:
        super().__init__(sizes, epsilon)
        self._needed = _FIRST_EFFORT if is_enforced else episodes_to_meet(epsilon)
        self._episodes = 0
        self._has_violation = False

    def add(self, done: Round, halves: Sequence[Evidence]) -> None:
        self._episodes += done.effort
        self._has_violation |= any(half.total.any() for half in halves)

    def conclude(self) -> Conclusion:
        if not self.sizes:
            return Conclusion(INCONCLUSIVE, 0, obstacle="small")
        n = self.sizes[0]
        if self._has_violation or self._episodes >= self._needed:
            return Conclusion(FAILS if self._has_violation else HOLDS, n)

        effort = min(max(self._episodes, _FIRST_EFFORT), self._needed - self._episodes + 1)
        return Conclusion(INCONCLUSIVE, n, next_round=Round(n, effort, np.zeros(1, np.int64)))


class LimitInquiry(Inquiry):
    """Asks whether the largest of some figures ends within epsilon as the market grows.

    It holds if every figure's upper bound is within epsilon at a large size. It fails if one figure's lower bound is
    beyond epsilon at that size, at the size before, and in the limit that the two point to.

    Args:
        market: The market at size 1.
        sizes: The sizes that may be tried.
        epsilon: The tolerance.
        cases: How many cases there are.
        plays_all: Whether the caller chose the sizes, so that the verdict is to rest on the largest.
        glances: Whether a verdict is checked at the next size, which is worth it unless that size is costly.
        may_lapse: Whether the policy may toss a coin for a whole period, so that a large fault can be a rare one.
    """

    def __init__(
        self, market: Market, sizes: Sequence[int], epsilon: float, cases: int, *, plays_all: bool, glances: bool,
        may_lapse: bool,
    ) -> None:  # fmt: skip
        super().__init__(sizes, epsilon)
        self._busiest = market.arrivals_per_period.max()
        self._all_cases = np.arange(cases)
        self._plays_all = plays_all
        self._glances = glances
        self._wanted_effort = episodes_to_meet(epsilon) if may_lapse else 0  # behind a pass, if time allows
        self._effort: dict[int, np.ndarray] = defaultdict(lambda: np.zeros(cases, np.int64))  # by size and case
        self._halves: dict[int, list[Evidence]] = {}  # by size
        self._rounds_at: dict[int, int] = {}
        self._outgrown: set[int] = set()  # the sizes that were left for a larger one

    def add(self, done: Round, halves: Sequence[Evidence]) -> None:
        if done.n not in self._halves:
            shape = len(self._all_cases), halves[0].total.shape[1]
            self._halves[done.n] = [Evidence(*np.zeros((len(Evidence._fields), *shape))) for _ in halves]
        for kept, new in zip(self._halves[done.n], halves):
            for whole, part in zip(kept, new):
                whole[done.cases] += part
        self._effort[done.n][done.cases] += done.effort
        self._rounds_at[done.n] = self._rounds_at.get(done.n, 0) + 1

    def evidence(self, n: int) -> Evidence:
        first, second = self._halves[n]
        return first.plus(second)

    def figures(self) -> dict[int, Interval]:
        """The largest figure at each size. One half of the episodes picks the case, and the other half measures it."""
        figures = {}
        for n, (picking, measuring) in sorted(self._halves.items()):
            if picking.total.size == 1:
                figures[n] = self.evidence(n).at((0, 0)).interval()
            elif measuring.episodes.any():
                figures[n] = measuring.at(_largest(picking.mean - picking.standard_error)).interval()
        return figures

    def is_large(self, n: int) -> bool:
        return n >= LARGE or n * self._busiest >= LARGE

    def conclude(self) -> Conclusion:
        for i, n in enumerate(self.sizes):
            is_last = i == len(self.sizes) - 1
            may_decide = self.is_large(n) and (is_last or (i > 0 and not self._plays_all))
            if n not in self._halves:
                effort = _FIRST_EFFORT if may_decide else _SMALL_EFFORT
                return self._open(Round(n, effort, self._all_cases))
            if not may_decide or n in self._outgrown:
                continue

            conclusion = self._judge(i)
            if conclusion.next_round or is_last:
                return conclusion
            if conclusion.verdict != INCONCLUSIVE and (checked := self._checked(conclusion, self.sizes[i + 1])):
                return checked
            self._outgrown.add(n)  # for good, so that later rounds at this size can't reopen it

        return Conclusion(INCONCLUSIVE, max(self._halves, default=0), obstacle="small")

    def _open(self, next_round: Round) -> Conclusion:
        return Conclusion(INCONCLUSIVE, max(self._halves, default=0), next_round=next_round)

    def _more(self, n: int, cases: np.ndarray) -> Conclusion:
        """Double the effort that these cases have had at size n."""
        if self._rounds_at[n] >= _MOST_ROUNDS:
            return Conclusion(INCONCLUSIVE, n, obstacle="close")
        return self._open(Round(n, _FIRST_EFFORT * 2 ** (self._rounds_at[n] - 1), cases))

    def _judge(self, i: int) -> Conclusion:
        """What size number i shows. No verdict and no next round mean that only a larger size can tell."""
        n = self.sizes[i]
        epsilon = self.epsilon
        evidence = self.evidence(n)
        upper = evidence.mean + evidence.margin()
        is_open = upper > epsilon
        if not is_open.any():
            return self._holding(n, max(float(upper.max()), 0.0))

        # Follow the case that is surest to have a large figure.
        case = _largest(np.where(is_open, np.nan_to_num(evidence.mean - 2 * evidence.standard_error), -np.inf))
        here = evidence.at(case)
        before = self.evidence(self.sizes[i - 1]).at(case) if i else None
        at_least = float(here.mean - 2 * here.standard_error)

        # A figure that is falling needs a larger market, unless it is nearly within the tolerance at the last size.
        is_high = at_least > (epsilon if n == self.sizes[-1] else epsilon / 2)
        if before and is_high and _is_falling(before, here, n / self.sizes[i - 1], epsilon):
            return Conclusion(INCONCLUSIVE, n, obstacle="falling")
        if at_least > epsilon:
            return self._judge_failure(i, case) if before else Conclusion(INCONCLUSIVE, n, obstacle="small")
        if here.margin() < epsilon / 10:
            return Conclusion(INCONCLUSIVE, n, obstacle="close")
        return self._more(n, np.flatnonzero(is_open.any(1)))

    def _holding(self, n: int, bound: float) -> Conclusion:
        """A pass, which goes on looking for a rare, large fault in the cases that have had few episodes."""
        effort = self._effort[n]
        least = int(effort.min())
        conclusion = Conclusion(HOLDS, n, bound, effort=least)
        if least >= self._wanted_effort:
            return conclusion
        more = max(min(least, self._wanted_effort - least), _FIRST_EFFORT)
        return conclusion._replace(next_round=Round(n, more, np.flatnonzero(effort < self._wanted_effort)))

    def _judge_failure(self, i: int, case: tuple[int, int]) -> Conclusion:
        """Confirm that a case which seems to be beyond the tolerance is so, and stays so."""
        n, smaller = self.sizes[i], self.sizes[i - 1]
        epsilon = self.epsilon
        here, before = self.evidence(n).at(case), self.evidence(smaller).at(case)
        only_it = np.array(case[:1])

        # It was picked from among all the figures, so its bound has to hold for all of them at once.
        if here.mean - here.margin(ERROR / self.evidence(n).total.size) <= epsilon:
            return self._more(n, only_it)
        if before.mean + 2 * before.standard_error <= epsilon:  # it may be a hump, which the next size would show
            return Conclusion(INCONCLUSIVE, n, obstacle="rising")
        if before.mean - before.margin() <= epsilon:
            return self._more(smaller, only_it)

        rest = _rest_of_fall(n / smaller, _SLOW_DECAY)
        limit = here.mean - rest * (before.mean - here.mean)
        doubt_here, doubt_before = (1 + rest) * here.margin(), rest * before.margin()
        if limit - np.hypot(doubt_here, doubt_before) > epsilon:
            return Conclusion(FAILS, n, case=case)
        return self._more(n if doubt_here > 2 * doubt_before else smaller, only_it)  # the smaller size is cheaper

    def _checked(self, conclusion: Conclusion, larger: int) -> Conclusion | None:
        """The conclusion, unless a glance at the next size puts it in doubt."""
        if not self._glances:
            return conclusion
        if larger not in self._halves:
            return conclusion._replace(next_round=Round(larger, _GLANCE_EFFORT, self._all_cases))

        glance = self.evidence(larger)
        if conclusion.verdict == HOLDS:
            is_rising = glance.mean - 2 * glance.standard_error > max(conclusion.bound, self.epsilon / 2)
            return None if is_rising.any() else conclusion

        here, there = self.evidence(conclusion.n).at(conclusion.case), glance.at(conclusion.case)
        return None if _is_falling(here, there, larger / conclusion.n, self.epsilon) else conclusion


def _largest(figures: np.ndarray) -> tuple[int, int]:
    """The case and the figure of the largest entry, preferring a case's first figure to an equal second."""
    case, which = np.unravel_index(figures.round(9).argmax(), figures.shape)
    return int(case), int(which)


def _rest_of_fall(growth: float, decay: float) -> float:
    """For a figure like n to the -decay, what is left to fall, as a multiple of its fall as n grew by this factor."""
    return 1 / (growth**decay - 1)


def _is_falling(before: Evidence, after: Evidence, growth: float, epsilon: float) -> bool:
    """Whether a figure has fallen beyond doubt, and by so much that it might go on to within epsilon."""
    sure_fall = before.mean - after.mean - 2 * np.hypot(before.standard_error, after.standard_error)
    return bool(sure_fall > 0 and after.mean - sure_fall * _rest_of_fall(growth, _SLOWEST_DECAY) <= epsilon)
