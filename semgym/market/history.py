"""Real arrivals with the objects' capacities, which need no market."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from semgym._internal.limits import HUGE, check_limit
from semgym.errors import InputError
from semgym.market.calendar import Calendar, read_moment
from semgym.market.graph import rankings_of, read_ranks
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.market.spec import checked_amounts, checked_names, checked_ranks
from semgym.market.stays import Stay

NEVER_LEAVES = 0  # in an array of stays
_ROWS_OF_AN_ENDING = 5
_FEWEST_BLOCKS = 10
_BLOCKS_WITHOUT_DATES = 50
_BLOCK_IN_STAYS = 1.5  # a block is longer than a stay, so that a choice has most of its effect in its own block


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class History(Log):
    """Real arrivals in order, each with her own ranking, stay and value, together with the objects' capacities.

    Make a history with ``read_history`` or ``History.from_arrays``. ``Stream-v0``, ``evaluate``, ``compare``,
    ``benchmark`` and ``train`` take a history in place of a market. Every unit is free when a history begins.

    >>> history = History.from_arrays([[0, 0], [0, -1], [-1, 0]], supply=1, stays=[2, 1, 1], values=[90, 60, 70])
    >>> past, future = history.split(2 / 3)
    >>> future
    <History: 1 arrival in 1 period, 2 objects with 2 units>
    """

    supply: tuple[int, ...]  # each object's units
    span: int  # the number of periods
    # (N, 1) each arrival's value, or (N, X) her value for each object. Her reward is that times the rank reward.
    values: np.ndarray
    turns: tuple[int, ...]  # these never fall, and arrivals with equal turns come in random order
    calendar: Calendar | None = None  # which dates fall in each period
    stays_known: bool = True  # whether a policy is told a stay on arrival, rather than when the stay ends

    @classmethod
    def from_arrays(
        cls,
        ranks: ArrayLike,
        supply: ArrayLike = 1,
        *,
        periods: ArrayLike | None = None,
        stays: ArrayLike | None = None,
        values: ArrayLike | None = None,
        stays_known: bool = True,
        objects: Sequence[str] | None = None,
    ) -> "History":
        """Build a history from arrays that have a row for each arrival.

        Args:
            ranks: An (N, X) array of each arrival's rank for each object, as in ``Market.from_ranks``.
            supply: Each object's units, or one number for all.
            periods: Each arrival's period, counted from 0. A period's arrivals come in random order. By default, each
                row has a period of its own.
            stays: For how many periods each arrival keeps her unit, or one number for all. NaN or infinity means that
                she never leaves, as is the default.
            values: A value for each arrival, or an (N, X) array with a value for each arrival and object. The default
                is 1.
            stays_known: Whether a policy is told a stay on arrival. If not, it learns the stay only when that ends.
            objects: The objects' names. By default, o0, o1 and so on.

        Returns:
            The history, in order of period.
        """
        table = checked_ranks(ranks)
        rows, columns = table.shape
        distinct, kinds = np.unique(np.where(table >= 0, table, np.inf), axis=0, return_inverse=True)
        rankings = rankings_of(read_ranks(distinct))

        when = np.arange(rows) if periods is None else _whole_column(periods, rows, "period", 0)
        lengths = None if stays is None else _stays(stays, rows)
        order = np.argsort(when, kind="stable")
        return cls(
            objects=checked_names(objects, columns, "o", "objects"),
            names=tuple(f"row {row}" for row in order.tolist()),
            rankings=tuple(rankings[kind] for kind in kinds.ravel()[order].tolist()),
            periods=tuple(when[order].tolist()),
            stays=None if lengths is None else tuple(length or None for length in lengths[order].tolist()),
            supply=tuple(checked_amounts(supply, (columns,), "supply", whole=True).astype(np.int64).tolist()),
            span=int(when.max()) + 1,
            values=_values(1 if values is None else values, table)[order],
            turns=tuple(when[order].tolist()),
            stays_known=bool(stays_known),
        )

    def __post_init__(self) -> None:
        check_limit("periods in a history", self.span)
        self.values.flags.writeable = False

    def split(self, at: date | str | float) -> tuple["History", "History"]:
        """Return the past and the future, as two histories. The future's periods count from 0.

        ``at`` is the date that begins the future, or the share of the arrivals that goes in the past.
        """
        if isinstance(at, Real):
            if not 0 < at < 1:
                raise InputError(f"a split is at a date or at a share between 0 and 1, not at {at!r}.")
            cut = round(float(at) * len(self))
            first_period = self.periods[min(cut, len(self) - 1)]
        elif self.calendar is None:
            raise InputError(f"this history has no dates, so it can't be split at {at}. Give a share, such as 0.5.")
        else:
            first_period = self.calendar.period(read_moment(at, "the split, unless it is a share like 0.5,"))
            cut = int(np.searchsorted(self.periods, first_period))

        if not 0 < cut < len(self):
            raise InputError(f"a split at {at} leaves one part empty. The history has {self.describe()}.")
        past_span = max(first_period, self.periods[cut - 1] + 1)
        return self._part(slice(cut), 0, past_span), self._part(slice(cut, None), first_period, self.span)

    def _part(self, rows: slice, first_period: int, stop: int) -> "History":
        periods = self.periods[rows]
        stays = self.stays and self.stays[rows]
        if stays and not self.stays_known and stop < self.span:  # nobody knew yet when those stays would end
            has_ended = np.add(periods, self.lengths[rows]) <= stop
            stays = tuple(stay if ended else None for stay, ended in zip(stays, has_ended))

        return replace(
            self,
            names=self.names[rows],
            rankings=self.rankings[rows],
            periods=tuple(period - first_period for period in periods),
            stays=stays,
            span=stop - first_period,
            values=self.values[rows],
            turns=self.turns[rows],
            calendar=self.calendar and self.calendar._replace(start=self.calendar.start_of(first_period)),
        )

    def periods_before(self, later: Calendar | None) -> int:
        """Return how many periods this history takes up as the past of a history whose calendar is ``later``.

        Any gap between the two is closed, apart from what keeps the weekdays in step.
        """
        if self.calendar is None or later is None:
            return self.span
        start = self.calendar.period(later.start)
        return min(start, self.span + (start - self.span) % self.calendar.cycle)

    @cached_property
    def ending(self) -> str:
        """What marks the history's end, for ``overlaps``: its last date, or else a hash of its last rows."""
        if self.calendar:
            return self.calendar.start_of(self.periods[-1]).isoformat()
        return self._hash_of_rows_before(len(self))

    def overlaps(self, ending: str) -> bool:
        """Return whether this history begins before the end of the history that has this ``ending``."""
        if "-" in ending:  # a date
            return self.calendar is not None and self.calendar.start.isoformat() < ending
        return ending in self._hashes_of_rows

    @cached_property
    def _hashes_of_rows(self) -> frozenset[str]:
        return frozenset(map(self._hash_of_rows_before, range(1, len(self) + 1)))

    def _hash_of_rows_before(self, stop: int) -> str:
        rows = slice(max(stop - _ROWS_OF_AN_ENDING, 0), stop)
        facts = self.names[rows], self.rankings[rows], self.values[rows].tolist()
        return hashlib.sha256(ascii(facts).encode()).hexdigest()

    @cached_property
    def lengths(self) -> np.ndarray:
        """(N,) each arrival's stay, with 0 for somebody who never leaves."""
        return np.array([stay or NEVER_LEAVES for stay in self.stays or [None] * len(self)], np.int64)

    @cached_property
    def premises(self) -> Market:
        """What a policy is told in advance, as a market: the objects and their units. Its one type is a placeholder."""
        everything = tuple(range(len(self.objects))), ()
        return replace(self.market_of([everything]), stays=self.stays and (Stay.fixed(1),))  # type: ignore[arg-type]

    def market_of(self, rankings: Sequence[Ranking]) -> Market:
        """Return a market of one period that has the history's objects and a type for each of ``rankings``."""
        return Market(
            self.objects,
            tuple(f"type {k + 1}" for k in range(len(rankings))),
            tuple(rankings),
            supply=np.array(self.supply),
            arrivals_per_period=np.ones(1),
            weights=np.ones((1, len(rankings))),
            calendar=self.calendar,
        )

    @cached_property
    def blocks(self) -> np.ndarray:
        """(N,) the block of periods that each arrival is in. Confidence intervals are across these blocks.

        A block is a week, but it is shorter in a short history, and longer where stays are long. If nobody leaves,
        an early choice bears on every later one, and the whole history is one block.
        """
        week = self.calendar.periods_in_a_week if self.calendar else self.span // _BLOCKS_WITHOUT_DATES
        stays = np.where(self.lengths == NEVER_LEAVES, self.span - np.array(self.periods), self.lengths)
        shortest = math.ceil(_BLOCK_IN_STAYS * stays.mean()) if self.stays else self.span
        length = max(min(week, self.span // _FEWEST_BLOCKS), shortest)

        # The periods that are left over join the last whole block.
        numbers = np.minimum(np.array(self.periods) // length, max(self.span // length - 1, 0))
        return np.unique(numbers, return_inverse=True)[1]

    def describe(self) -> str:
        """The history's sizes, in words."""
        arrivals, periods, objects, units = (
            f"{count:,} {noun}{'s' * (count != 1)}"
            for noun, count in {
                "arrival": len(self),
                "period": self.span,
                "object": len(self.objects),
                "unit": sum(self.supply),
            }.items()
        )
        dates = f" by {self.calendar.by} from {self.calendar.start}" if self.calendar else ""
        return f"{arrivals} in {periods}{dates}, {objects} with {units}"

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of all that affects the history's episodes."""
        distinct, kinds = numbered(self.rankings)
        facts = self.objects, self.supply, self.span, self.calendar, self.stays_known, self.stays is None, distinct
        digest = hashlib.sha256(ascii(facts).encode())
        for column in (kinds, self.periods, self.turns, self.lengths, self.values):
            digest.update(np.asarray(column).tobytes())
        return digest.hexdigest()

    def __len__(self) -> int:
        return len(self.rankings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, History) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __deepcopy__(self, memo: dict[int, Any]) -> "History":
        return self  # a history is immutable

    def __repr__(self) -> str:
        return f"<History: {self.describe()}>"


def numbered(rankings: Sequence[Ranking]) -> tuple[list[Ranking], np.ndarray]:
    """The distinct rankings in order of first appearance, and each ranking's number among them."""
    numbers: dict[Ranking, int] = {}
    kinds = np.array([numbers.setdefault(ranking, len(numbers)) for ranking in rankings], np.int64)
    return list(numbers), kinds


def _column(given: ArrayLike, shapes: Sequence[tuple[int, ...]], what: str) -> np.ndarray:
    try:
        column = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"{what}s must be an array of numbers.") from None
    if column.ndim and column.shape not in shapes:
        raise InputError(f"{what}s has shape {column.shape}, and these ranks need {' or '.join(map(str, shapes))}.")
    return column if column.ndim else np.full(shapes[0], column)


def _require(is_good: np.ndarray, column: np.ndarray, what: str, rule: str) -> None:
    if not is_good.all():
        place = tuple(np.argwhere(~is_good)[0])
        raise InputError(f"row {place[0]} has the {what} {column[place]:g}, but a {what} must be {rule}.")


def _whole_column(given: ArrayLike, rows: int, what: str, least: int) -> np.ndarray:
    column = _column(given, [(rows,)], what)
    is_whole = (column >= least) & (column < 2**53) & (column == np.floor(column))
    _require(is_whole, column, what, f"a whole number of at least {least}")
    return column.astype(np.int64)


def _stays(given: ArrayLike, rows: int) -> np.ndarray:
    column = _column(given, [(rows,)], "stay")
    is_for_good = np.isnan(column) | (column == np.inf)
    return np.where(is_for_good, NEVER_LEAVES, _whole_column(np.where(is_for_good, 1, column), rows, "stay", 1))


def _values(given: ArrayLike, ranks: np.ndarray) -> np.ndarray:
    values = _column(given, [ranks.shape[:1], ranks.shape], "value")
    if values.ndim == 2:  # an unacceptable object needs no value
        values = np.where((ranks >= 0) & (ranks < np.inf), values, 0)
    _require((values >= 0) & (values < HUGE), values, "value", "a finite number of at least 0")
    return values.reshape(len(ranks), -1)
