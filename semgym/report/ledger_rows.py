"""A ledger's placements, as the rows of a CSV file."""

from collections.abc import Iterator, Sequence
from typing import Any

from semgym.placement.ledger import Batch, Placement
from semgym.placement.spells import Spell
from semgym.report.rows import Rows

_DRAW_COLUMNS = ("batch", "period", "name", "ranking", "placed_in", "chance", "reason", "now", "arrived", "by_hand")
_SPELL_COLUMNS = ("since", "until", "waiting_since", "entry", "recorded_by")


def batch_rows(batch: Batch) -> Rows:
    """A row for each arrival of one batch."""
    yield _DRAW_COLUMNS
    for placement in batch.placements:
        yield list(_draw_cells(batch, placement).values())


def ledger_rows(batches: Sequence[Batch], spells: Sequence[Spell]) -> Rows:
    """A row for each arrival of each batch and for each placement by hand, in the order that they were recorded."""
    columns = _DRAW_COLUMNS + _SPELL_COLUMNS
    yield columns
    for cells in sorted(_ledger_cells(batches, spells), key=lambda cells: cells["entry"]):
        yield [cells.get(column) for column in columns]


def _ledger_cells(batches: Sequence[Batch], spells: Sequence[Spell]) -> Iterator[dict[str, Any]]:
    by_entry: dict[int | None, list[Spell]] = {}
    for spell in spells:
        by_entry.setdefault(spell.entry, []).append(spell)

    # A batch has a spell for each placement, unless it was undone. The spells that remain were placed by hand.
    for batch in batches:
        own_spells = by_entry.pop(batch.entry, [])
        for i, placement in enumerate(batch.placements):
            dates = _spell_cells(own_spells[i]) if own_spells else {"entry": batch.entry}
            yield _draw_cells(batch, placement) | dates
    for by_hand in by_entry.values():
        for spell in by_hand:
            yield {"ranking": spell.ranking, "placed_in": spell.object, "reason": spell.reason} | _spell_cells(spell)


def _draw_cells(batch: Batch, placement: Placement) -> dict[str, Any]:
    if placement.object is None:
        chance = 1 - sum(placement.lottery.values())
    else:
        chance = placement.lottery.get(placement.object, 0.0)

    who = placement.name, placement.ranking
    outcome = placement.object, chance, placement.reason, placement.now
    cells = batch.number, batch.period, *who, *outcome, placement.arrived, _yes_or_no(placement.by_hand)
    return dict(zip(_DRAW_COLUMNS, cells))


def _spell_cells(spell: Spell) -> dict[str, Any]:
    return {
        "name": spell.name,
        "now": spell.now,
        "arrived": spell.arrived,
        "by_hand": _yes_or_no(spell.by_hand),
        "since": spell.since,
        "until": spell.until,
        "waiting_since": spell.waiting_since,
        "entry": spell.entry,
        "recorded_by": spell.by,
    }


def _yes_or_no(is_true: bool) -> str:
    return "yes" if is_true else "no"
