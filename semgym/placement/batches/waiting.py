"""The waiting list: who can be served before the newcomers, and who would be passed over."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from datetime import date
from itertools import islice
from typing import NamedTuple

import numpy as np

from semgym.errors import ResultWarning
from semgym.evaluation.omniscient import dictate
from semgym.market.graph import build_graph
from semgym.market.rankings import Ranking
from semgym.placement.history.entries import Arrival
from semgym.placement.history.person import Person
from semgym.placement.storage.state import LedgerState
from semgym.readers.profile import WANTS_NOTHING
from semgym.readers.rules.rulebook import Rulebook

_MOST_NAMED = 3


class Waiter(NamedTuple):
    """Somebody on the waiting list, with what she would accept today."""

    person: Person
    arrival: Arrival  # her row, ranked again by any rules
    ranking: Ranking  # the row's ranking without the objects that she has declined

    @property
    def since(self) -> date:
        day, _ = self.person.latest.waiting_since
        return day

    def wanted(self, units: Sequence[int]) -> list[int]:
        """The objects that she wants among those with ``units``, best first."""
        return [x for tied in self.ranking[:-1] for x in tied if units[x]]


def as_waiter(person: Person, rules: Rulebook | None, row: Arrival | None = None) -> Waiter:
    """A waiting person with her ``row`` in today's sheet, or else with her recorded row."""
    if row is None:
        row = person.latest.arrival._replace(name=person.name, is_retry=True)
        if rules and row.is_ranked_by_rules:  # the objects or the rules may have changed since she came
            row = row._replace(ranking=_ranking_today(row, rules))
    return Waiter(person, row, without(row.ranking, person.declined))


def _ranking_today(row: Arrival, rules: Rulebook) -> Ranking:
    if rules.can_rank(row.members):
        return rules.ranking(row.members, row.wishes)
    warnings.warn(
        f"{row.name!r} is waiting, but can't be served until a sheet gives all that the rules now compare.",
        ResultWarning,
        stacklevel=2,
    )
    return WANTS_NOTHING


def without(ranking: Ranking, declined: frozenset[int]) -> Ranking:
    """The ranking without the ``declined`` objects. The last class is the outside option's, and stays even if empty."""
    *classes, outside_class = (tuple(x for x in tied if x not in declined) for tied in ranking)
    return (*(tied for tied in classes if tied), outside_class)


def waiting_for(
    state: LedgerState, rules: Rulebook | None, units: Sequence[int], besides: Collection[str]
) -> Iterator[Waiter]:
    """Those who wait for one of these units, longest wait first. ``besides`` holds keys to leave out."""
    if not any(units):
        return
    for person in state.waiting(units, besides):
        waiter = as_waiter(person, rules)
        if waiter.wanted(units):
            yield waiter


def classes_in_turn(waiters: Sequence[Waiter], supply: Sequence[int]) -> list[tuple[int, ...] | None]:
    """The class of tied objects that each waiter gets if they choose in order, or None if nothing is left for her.

    Which object of her class she gets stays open, so her choice never blocks a later waiter needlessly.
    """
    if not waiters:
        return []
    graph = build_graph([waiter.ranking for waiter in waiters], len(supply))
    turns = np.arange(len(waiters))
    edges = dictate(graph, turns, np.zeros_like(turns), np.array([supply], np.int64))

    objects = graph.edge_object[edges].tolist()
    return [next((tied for tied in waiter.ranking[:-1] if x in tied), None) for waiter, x in zip(waiters, objects)]


def warn_of_passing_over(
    waiters: Iterator[Waiter], at_stake: Sequence[int], objects: Sequence[str], today: date
) -> None:
    """Warn if any of the waiters wants one of the units that newcomers may get."""
    first = list(islice(waiters, _MOST_NAMED + 1))
    clauses = []
    for waiter in first[:_MOST_NAMED]:
        days = max((today - waiter.since).days, 0)
        wanted = objects[waiter.wanted(at_stake)[0]]
        clauses.append(f"{waiter.person.name} has waited {days:,} {'day' if days == 1 else 'days'} for {wanted}")
    if len(first) > _MOST_NAMED:
        clauses.append("others are waiting too")

    if clauses:
        warnings.warn(
            f"{'; '.join(clauses)}. This batch may give that to somebody else. To serve the waiting list first, pass "
            "--serve-waiting, after `semgym record LEDGER --undo` if the batch is recorded.",
            ResultWarning,
            stacklevel=2,
        )


def note_free_units(waiters: Iterator[Waiter], free: Sequence[int], objects: Sequence[str], notes: list[str]) -> None:
    for waiter in islice(waiters, 1):
        wanted = objects[waiter.wanted(free)[0]]
        notes.append(f"{waiter.person.name} is waiting for {wanted}, which has a unit free. Pass --serve-waiting.")
