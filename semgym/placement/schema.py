"""A ledger's SQLite tables, and how its events are written to them and read back."""

import json
import sqlite3
from dataclasses import asdict
from datetime import date
from typing import Any

from semgym import __version__
from semgym.errors import InputError, fold
from semgym.market.rankings import Ranking
from semgym.placement.draw import Lottery
from semgym.placement.entries import Arrival, Assignment, BatchEvent, ChangeEvent, Event, UndoEvent
from semgym.storage import LEDGER_ID

FORMAT = 2

_SINCE_FORMAT_1 = (
    f"PRAGMA application_id = {LEDGER_ID}",
    "CREATE TABLE settings (market TEXT NOT NULL, seed TEXT NOT NULL)",
    "CREATE TABLE supply (object INTEGER PRIMARY KEY, name TEXT NOT NULL, units INTEGER NOT NULL CHECK (units >= 0))",
    """CREATE TABLE batches (batch INTEGER PRIMARY KEY, period INTEGER NOT NULL, added TEXT NOT NULL,
       supply_before TEXT NOT NULL, made TEXT NOT NULL, version TEXT NOT NULL)""",
)
_SINCE_FORMAT_2 = (
    f"PRAGMA user_version = {FORMAT}",
    """CREATE TABLE placements (key TEXT NOT NULL, name TEXT NOT NULL, batch INTEGER NOT NULL REFERENCES batches,
       ranking TEXT NOT NULL, chances TEXT NOT NULL, object INTEGER REFERENCES supply, reason TEXT NOT NULL,
       arrival TEXT NOT NULL, PRIMARY KEY (batch, key))""",
    """CREATE TABLE entries (entry INTEGER PRIMARY KEY, kind TEXT NOT NULL, details TEXT NOT NULL,
       made TEXT NOT NULL, version TEXT NOT NULL)""",
)

# These queries give format 1's rows the shape of format 2's. Format 1 had no entries but batches.
_FORMAT_1_ENTRIES = (
    """SELECT batch, 'batch', '{"batch": ' || batch || ', "source": null}', made, version FROM batches"""
)
_FORMAT_1_PLACEMENTS = "SELECT key, name, batch, ranking, chances, object, reason, '{}'"

CREATION = (*_SINCE_FORMAT_1, *_SINCE_FORMAT_2)
MIGRATION = (
    "ALTER TABLE placements RENAME TO old_placements",
    *_SINCE_FORMAT_2,
    f"INSERT INTO placements {_FORMAT_1_PLACEMENTS} FROM old_placements ORDER BY rowid",
    f"INSERT INTO entries {_FORMAT_1_ENTRIES}",
    "DROP TABLE old_placements",
)

# A batch has tables of its own. Any other event is stored whole, in its entry's details.
_STORED_WHOLE = {event_type.kind: event_type for event_type in (ChangeEvent, UndoEvent)}


def read_entries(db: sqlite3.Connection, file_format: int) -> tuple[list[Event], list[str]]:
    """Each entry's event, and the time at which each entry was made."""
    assignments = _read_assignments(db, file_format)
    batch_rows = db.execute("SELECT batch, period, added, supply_before FROM batches")
    batches = {number: (period, added, supply_before) for number, period, added, supply_before in batch_rows}

    events: list[Event] = []
    times: list[str] = []
    query = _FORMAT_1_ENTRIES if file_format == 1 else "SELECT * FROM entries"
    for entry, kind, details_json, made, _version in db.execute(f"{query} ORDER BY 1"):
        details = json.loads(details_json)
        if entry != len(events):
            raise InputError(f"entry {len(events)} is missing")

        if kind == BatchEvent.kind:
            number = details["batch"]
            period, added, supply_before = batches.pop(number)
            batch = BatchEvent(
                number=number,
                period=period,
                added=json.loads(added),
                supply_before=json.loads(supply_before),
                assignments=assignments.pop(number, []),
                source=details["source"],
            )
            events.append(batch)
        else:
            events.append(_STORED_WHOLE[kind](**details))
        times.append(made)

    if unclaimed := [*batches, *assignments]:
        raise InputError(f"batch {min(unclaimed)} has no entry")
    return events, times


def _read_assignments(db: sqlite3.Connection, file_format: int) -> dict[int, list[Assignment]]:
    """Each batch's assignments, by the batch's number."""
    select = _FORMAT_1_PLACEMENTS if file_format == 1 else "SELECT *"
    rows = db.execute(f"{select} FROM placements ORDER BY rowid")

    assignments: dict[int, list[Assignment]] = {}
    for _key, name, batch, ranking, chances, x, reason, arrival_json in rows:
        lottery = Lottery(name, _as_ranking(json.loads(ranking)), tuple(json.loads(chances)))
        arrival = _as_arrival(json.loads(arrival_json), lottery)
        assignments.setdefault(batch, []).append(Assignment(arrival, lottery, x, reason))
    return assignments


def _as_ranking(classes: Any) -> Ranking:
    return tuple(map(tuple, classes))


def _as_arrival(stored: dict[str, Any], lottery: Lottery) -> Arrival:
    """Format 1 stored nothing but the lottery, so every key may be missing."""
    day = stored.get("day")
    return Arrival(
        name=lottery.name,
        day=date.fromisoformat(day) if day else None,
        ranking=_as_ranking(stored.get("asked", lottery.ranking)),
        stay=stored.get("stay"),
        is_retry=stored.get("retry", False),
    )


def write_entry(db: sqlite3.Connection, number: int, event: Event, made: str) -> None:
    if isinstance(event, BatchEvent):
        _write_batch(db, event, made)
        details = {"batch": event.number, "source": event.source}
    else:
        details = asdict(event)

    row = (number, event.kind, json.dumps(details), made, __version__)
    db.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", row)


def _write_batch(db: sqlite3.Connection, batch: BatchEvent, made: str) -> None:
    row = (batch.number, batch.period, json.dumps(batch.added), json.dumps(batch.supply_before), made, __version__)
    db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", row)

    placements = [_placement_row(assignment, batch.number) for assignment in batch.assignments]
    db.executemany(
        "INSERT INTO placements VALUES (:key, :name, :batch, :ranking, :chances, :object, :reason, :arrival)",
        placements,
    )


def _placement_row(assignment: Assignment, batch: int) -> dict[str, Any]:
    arrival = assignment.arrival
    day = arrival.day.isoformat() if arrival.day else None
    return {
        "key": fold(arrival.name),
        "name": arrival.name,
        "batch": batch,
        "ranking": json.dumps(assignment.lottery.ranking),
        "chances": json.dumps(assignment.lottery.chances),
        "object": assignment.object,
        "reason": assignment.reason,
        "arrival": json.dumps({"asked": arrival.ranking, "day": day, "stay": arrival.stay, "retry": arrival.is_retry}),
    }
