"""Decides a batch in three rounds: those whose rows settle the matter, the waiting list, and the newcomers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from heapq import merge

from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.placement.attributes import warn_of_breach
from semgym.placement.batches.lotteries import Occupant, sem_lotteries
from semgym.placement.batches.reasons import Explainer
from semgym.placement.batches.waiting import (
    Waiter,
    as_waiter,
    classes_in_turn,
    waiting_for,
    warn_of_passing_over,
    without,
)
from semgym.placement.history.draw import NEGLIGIBLE_CHANCE, Lottery, supply_after
from semgym.placement.history.entries import Arrival, Assignment, Route
from semgym.placement.storage.store import LedgerStore
from semgym.readers.rules.rulebook import Rulebook


def has_left(row: Arrival, today: date | None) -> bool:
    """Whether the row's date of leaving has passed. Somebody who comes and goes today still needs a unit."""
    if row.leaves is None or row.day is None or today is None:
        return False
    return row.leaves <= today and row.day < today


@dataclass
class Rounds:
    """One batch while it is being decided. Each round hands out some of what the rounds before it left."""

    store: LedgerStore
    market: Market  # the forecast, over the ledger's objects
    rules: Rulebook | None
    period: int
    today: date | None  # the latest date in the sheet or the ledger
    supply: list[int]  # the units that are still free
    gone: Collection[str]  # the keys of those who wait according to the ledger, and have left according to the sheet
    assignments: dict[str, Assignment] = field(default_factory=dict)  # so far, by the person's key

    def settle(self, rows: Sequence[Arrival]) -> None:
        """Record those who have left already, and those whose rows say where they are."""
        for row in rows:
            x = row.placed_in
            if has_left(row, self.today):
                lottery = Lottery(row.name, ((),), (1.0,))
                self._add(Assignment(row, lottery, None, f"Left on {row.leaves}, and so takes no unit", Route.GONE))
            elif x is not None:
                name = self.market.objects[x]
                if self.supply[x] == 0:
                    raise InputError(
                        f"{row.name!r} is said to be in {name!r} already, but that has no unit free. Correct the row, "
                        "or add a unit with --add. Nothing was recorded."
                    )
                warn_of_breach(self.rules, row, x)
                lottery = Lottery(row.name, ((x,), ()), (1.0, 0.0))
                self._add(Assignment(self._with_stay_left(row), lottery, x, f"Placed in {name} by hand", Route.BY_HAND))

    def serve_waiting(self, rows: Sequence[Arrival]) -> None:
        """Give each waiter in turn her best class that is left. SEM then chooses within those classes."""
        waiters = list(self._waiting_for(self.supply, rows))
        served = {
            waiter.arrival.name: (waiter, tied)
            for waiter, tied in zip(waiters, classes_in_turn(waiters, self.supply))
            if tied is not None
        }
        lotteries = self._lotteries({name: (tied, ()) for name, (_, tied) in served.items()})
        drawn, explainer = self._draw(lotteries, Route.SERVED)

        for (waiter, _), lottery in zip(served.values(), lotteries):
            x = drawn[lottery.name]
            reason = explainer.explain(waiter.arrival, waiter.ranking, lottery, x)
            self._add(Assignment(waiter.arrival, lottery, x, f"Waiting since {waiter.since}; {reason}", Route.SERVED))

    def place(self, rows: Sequence[Arrival], warns: bool) -> None:
        """Place the remaining rows together by SEM. With ``warns``, first name any waiter whom they may displace."""
        state = self.store.state
        remaining = [row for row in rows if row.person not in self.assignments]
        lotteries = self._lotteries(
            {row.name: without(row.ranking, state.person(row.person).declined) for row in remaining}
        )
        if warns:
            self._warn_of_passing_over(remaining, lotteries)

        drawn, explainer = self._draw(lotteries, Route.DRAWN)
        for row, lottery in zip(remaining, lotteries):
            x = drawn[row.name]
            self._add(Assignment(row, lottery, x, explainer.explain(row, lottery.ranking, lottery, x)))

    def _add(self, assignment: Assignment) -> None:
        self.assignments[assignment.arrival.person] = assignment
        if assignment.object is not None:
            self.supply[assignment.object] -= 1

    def _with_stay_left(self, row: Arrival) -> Arrival:
        """The row of somebody who came earlier, with only the part of her stay that is still to come."""
        calendar = self.market.calendar
        if not (calendar and row.stay and row.day and self.today):
            return row
        elapsed = calendar.period(self.today) - calendar.period(row.day)
        return row._replace(stay=max(row.stay - elapsed, 1))

    def _waiting_for(
        self, units: Sequence[int], rows: Sequence[Arrival], besides: Collection[str] = ()
    ) -> Iterator[Waiter]:
        """Those who wait for one of the units, longest wait first. A waiter among the ``rows`` goes by her row."""
        state = self.store.state
        left_out = {*self.assignments, *self.gone, *besides}
        people = [(state.person(row.person), row) for row in rows if row.person not in left_out]
        listed = [as_waiter(person, self.rules, row) for person, row in people if person.is_waiting]
        listed = [waiter for waiter in listed if waiter.wanted(units)]
        others = waiting_for(state, self.rules, units, besides=left_out | {row.person for row in rows})

        def waiting_since(waiter: Waiter) -> tuple[date, int]:
            return waiter.person.latest.waiting_since

        return merge(sorted(listed, key=waiting_since), others, key=waiting_since)

    def _warn_of_passing_over(self, rows: Sequence[Arrival], lotteries: Sequence[Lottery]) -> None:
        at_stake = [0] * len(self.supply)
        sure_of_a_unit = set()
        for row, lottery in zip(rows, lotteries):
            if lottery.chances[-1] < NEGLIGIBLE_CHANCE:
                sure_of_a_unit.add(row.person)
            for x, chance in zip(lottery.listed, lottery.chances):
                at_stake[x] |= chance > NEGLIGIBLE_CHANCE

        units = [free if is_at_stake else 0 for free, is_at_stake in zip(self.supply, at_stake)]
        today = max((row.day for row in rows if row.day and not row.is_retry), default=date.today())
        warn_of_passing_over(self._waiting_for(units, rows, sure_of_a_unit), units, self.market.objects, today)

    def _lotteries(self, rankings: dict[str, Ranking]) -> list[Lottery]:
        if not rankings:
            return []
        occupants = self._occupants() if self.market.dynamics.has_stays else []
        return sem_lotteries(self.market, rankings, self.period, self.supply, occupants)

    def _occupants(self) -> list[Occupant]:
        """Those whose departure would free a unit, which an overfull object's occupants wouldn't."""
        state = self.store.state
        overfull = state.excess
        visits = [person.latest for person in state.occupants() if person.held_object not in overfull]

        occupants = [Occupant(visit.arrival, visit.held_object, visit.period) for visit in visits]
        for assignment in self.assignments.values():
            if assignment.object is not None:
                occupants.append(Occupant(assignment.arrival, assignment.object, self.period))
        return occupants

    def _draw(self, lotteries: list[Lottery], route: Route) -> tuple[dict[str, int | None], Explainer]:
        drawn = self.store.draw(lotteries, len(self.supply), self.store.batch_count, route) if lotteries else {}
        after = supply_after(self.supply, drawn.values())
        return drawn, Explainer(self.market.objects, list(self.supply), after, self.rules)
