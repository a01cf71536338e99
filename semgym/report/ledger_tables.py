"""The tables of a ledger."""

from collections.abc import Mapping, Sequence
from datetime import date

from semgym.placement.history.draw import NEGLIGIBLE_CHANCE
from semgym.placement.ledger import Batch, Entry, Placement
from semgym.placement.spells import Spell
from semgym.report.table import Table

_UNPLACED = "(unplaced)"


def free_units(supply: Mapping[str, int]) -> str:
    return f"Units free: {_units_text(supply)}."


def batch_table(batch: Batch) -> Table:
    title = _marked(f"Batch {batch.number}, period {batch.period}", is_undone=batch.status == "undone")
    rows = [
        [placement.name, _object_text(placement), _lottery_text(placement), placement.reason]
        for placement in batch.placements
    ]

    note = free_units(batch.supply)
    if batch.added:
        note = f"New units: {_units_text(batch.added)}. {note}"
    return Table(title, ["name", "placed in", "lottery", "reason"], rows, note, text_columns=4)


def history_table(entries: Sequence[Entry], title: str = "History") -> Table:
    columns = {
        "entry": [str(entry.number) for entry in entries],
        "made (UTC)": [_to_the_minute(entry.made) for entry in entries],
        "by": [entry.by or "" for entry in entries],
        "what": [_marked(entry.what, entry.undone) for entry in entries],
    }
    return _text_table(title, columns)


def waiting_table(waiting: Sequence[Spell], today: date | None = None) -> Table:
    """The waiting list in order, with the length of each wait if ``today`` is given."""
    columns = {
        "name": [spell.name for spell in waiting],
        "since": [str(spell.waiting_since) for spell in waiting],
        "days": [_days(spell.waiting_since, today) for spell in waiting],
        "wants": [spell.ranking for spell in waiting],
        "why": [f"Declined {spell.object}" if spell.object else spell.reason for spell in waiting],
    }
    return _text_table("Waiting", columns)


def residents_table(residents: Sequence[Spell], objects: Sequence[str], today: date) -> Table:
    """Who holds each unit, by object and then from the longest stay to the shortest."""
    place = {name: x for x, name in enumerate(objects)}
    spells = sorted(residents, key=lambda spell: (place[spell.object or ""], str(spell.since)))
    columns = {
        "object": [spell.object or "" for spell in spells],
        "name": [spell.name for spell in spells],
        "since": [str(spell.since) for spell in spells],
        "days": [_days(spell.since, today) for spell in spells],
        "placed": ["by hand" if spell.by_hand else "by SEM" for spell in spells],
        "recorded by": [spell.by or "" for spell in spells],
    }
    return _text_table("Who is where", columns)


def _text_table(title: str, columns: Mapping[str, list[str]]) -> Table:
    """A table of words, without the columns that are blank throughout."""
    filled = {header: cells for header, cells in columns.items() if any(cells)}
    return Table(title, list(filled), [list(row) for row in zip(*filled.values())], text_columns=len(filled))


def _days(since: date | None, today: date | None) -> str:
    return f"{max((today - since).days, 0):,}" if since and today else ""


def occupancy_table(
    capacities: Mapping[str, int], free: Mapping[str, int], occupants: Mapping[str, list[str]]
) -> Table:
    rows = [[name, _listed(occupants[name]), f"{units:,}", f"{free[name]:,}"] for name, units in capacities.items()]
    return Table("Now", ["object", "occupants", "capacity", "free"], rows, text_columns=2)


def _listed(names: Sequence[str]) -> str:
    """A household's name may itself be a list, so semicolons then part the occupants."""
    has_households = any("," in name or " and " in name for name in names)
    return ("; " if has_households else ", ").join(names)


def _object_text(placement: Placement) -> str:
    if placement.object is None:
        return "(left)" if placement.now == "left" else _UNPLACED
    if placement.now in ("left", "declined", "moved"):
        return f"{placement.object} ({placement.now})"
    return placement.object


def _lottery_text(placement: Placement) -> str:
    if placement.by_hand:
        return "(by hand)"
    chances = [*placement.lottery.items(), (_UNPLACED, 1 - sum(placement.lottery.values()))]
    return ", ".join(f"{name}: {100 * chance:.4g}%" for name, chance in chances if chance > NEGLIGIBLE_CHANCE)


def _units_text(units_by_object: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {units:,}" for name, units in units_by_object.items())


def _marked(text: str, is_undone: bool) -> str:
    return f"{text} (undone)" if is_undone else text


def _to_the_minute(iso_time: str) -> str:
    return iso_time[: len("2026-03-17T09:30")].replace("T", " ")
