"""The tables of a ledger."""

from collections.abc import Mapping, Sequence

from semgym.placement.ledger import Batch, Entry, Placement
from semgym.report.table import Table

_NEGLIGIBLE_CHANCE = 1e-9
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


def history_table(entries: Sequence[Entry]) -> Table:
    rows = [[str(entry.number), _to_the_minute(entry.made), _marked(entry.what, entry.undone)] for entry in entries]
    return Table("History", ["entry", "made (UTC)", "what"], rows, text_columns=3)


def occupancy_table(
    capacities: Mapping[str, int], free: Mapping[str, int], occupants: Mapping[str, list[str]]
) -> Table:
    rows = [[name, ", ".join(occupants[name]), f"{units:,}", f"{free[name]:,}"] for name, units in capacities.items()]
    return Table("Now", ["object", "occupants", "capacity", "free"], rows, text_columns=2)


def _object_text(placement: Placement) -> str:
    if placement.object is None:
        return _UNPLACED
    if placement.now in ("left", "declined"):
        return f"{placement.object} ({placement.now})"
    return placement.object


def _lottery_text(placement: Placement) -> str:
    chances = [*placement.lottery.items(), (_UNPLACED, 1 - sum(placement.lottery.values()))]
    return ", ".join(f"{name}: {100 * chance:.4g}%" for name, chance in chances if chance > _NEGLIGIBLE_CHANCE)


def _units_text(units_by_object: Mapping[str, int]) -> str:
    return ", ".join(f"{name} {units:,}" for name, units in units_by_object.items())


def _marked(text: str, is_undone: bool) -> str:
    return f"{text} (undone)" if is_undone else text


def _to_the_minute(iso_time: str) -> str:
    return iso_time[: len("2026-03-17T09:30")].replace("T", " ")
