"""The tables of a ledger."""

from collections.abc import Mapping, Sequence

from semgym.placement.ledger import Batch, Entry, Placement
from semgym.report.table import Table


def _lottery(placement: Placement) -> str:
    chances = [*placement.lottery.items(), ("(unplaced)", 1 - sum(placement.lottery.values()))]
    return ", ".join(f"{name}: {100 * chance:.4g}%" for name, chance in chances if chance > 1e-9)


def _place(placement: Placement) -> str:
    since = f" ({placement.now})" if placement.now in ("left", "declined") else ""
    return "(unplaced)" if placement.object is None else placement.object + since


def free_units(supply: Mapping[str, int]) -> str:
    return "Units free: " + ", ".join(f"{name} {units:,}" for name, units in supply.items()) + "."


def batch_table(batch: Batch) -> Table:
    rows = [[each.name, _place(each), _lottery(each), each.reason] for each in batch.placements]
    added = "New units: " + ", ".join(f"{name} {units:,}" for name, units in batch.added.items()) + ". "
    title = f"Batch {batch.number}, period {batch.period}" + " (undone)" * (batch.status == "undone")
    note = added * bool(batch.added) + free_units(batch.supply)
    return Table(title, ["name", "placed in", "lottery", "reason"], rows, note, 4)


def history_table(entries: Sequence[Entry]) -> Table:
    rows = [
        [str(each.number), each.made[:16].replace("T", " "), each.what + " (undone)" * each.undone] for each in entries
    ]
    return Table("History", ["entry", "made (UTC)", "what"], rows, "", 3)


def occupancy_table(
    capacities: Mapping[str, int], free: Mapping[str, int], occupants: Mapping[str, list[str]]
) -> Table:
    rows = [[name, ", ".join(occupants[name]), f"{units:,}", f"{free[name]:,}"] for name, units in capacities.items()]
    return Table("Now", ["object", "occupants", "capacity", "free"], rows, "", 2)
