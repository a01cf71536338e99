"""A ledger's SQLite tables, and how its entries are written to them and read back."""

import json
import sqlite3
from dataclasses import asdict
from datetime import date
from typing import Any

from semgym import __version__
from semgym._internal.storage import LEDGER_ID
from semgym.errors import InputError
from semgym.market.rankings import Ranking
from semgym.placement.history.draw import Lottery
from semgym.placement.history.entries import (
    Amendment,
    Arrival,
    Assignment,
    BatchEvent,
    ChangeEvent,
    Event,
    Identity,
    LoggedEvent,
    Route,
    UndoEvent,
    key_of,
)
from semgym.placement.storage import seal
from semgym.readers.rules.rulebook import Member

FORMAT = 3

_SINCE_FORMAT_1 = (
    f"PRAGMA application_id = {LEDGER_ID}",
    "CREATE TABLE settings (market TEXT NOT NULL, seed TEXT NOT NULL)",
    "CREATE TABLE supply (object INTEGER PRIMARY KEY, name TEXT NOT NULL, units INTEGER NOT NULL CHECK (units >= 0))",
    """CREATE TABLE batches (batch INTEGER PRIMARY KEY, period INTEGER NOT NULL, added TEXT NOT NULL,
       supply_before TEXT NOT NULL, made TEXT NOT NULL, version TEXT NOT NULL)""",
)
_SINCE_FORMAT_2 = (
    """CREATE TABLE placements (key TEXT NOT NULL, name TEXT NOT NULL, batch INTEGER NOT NULL REFERENCES batches,
       ranking TEXT NOT NULL, chances TEXT NOT NULL, object INTEGER REFERENCES supply, reason TEXT NOT NULL,
       arrival TEXT NOT NULL, PRIMARY KEY (batch, key))""",
    """CREATE TABLE entries (entry INTEGER PRIMARY KEY, kind TEXT NOT NULL, details TEXT NOT NULL,
       made TEXT NOT NULL, version TEXT NOT NULL)""",
)
# Format 3 has more in its JSON cells, all of it optional, so an earlier format's rows stay as they are.
_SINCE_FORMAT_3 = (f"PRAGMA user_version = {FORMAT}", *seal.CREATION)

CREATION = (*_SINCE_FORMAT_1, *_SINCE_FORMAT_2, *_SINCE_FORMAT_3)

# The statements that bring each format to the next. Format 1 had no entries but batches, and stored no rows.
_MIGRATIONS = {
    1: (
        "ALTER TABLE placements RENAME TO old_placements",
        *_SINCE_FORMAT_2,
        """INSERT INTO placements SELECT key, name, batch, ranking, chances, object, reason, '{}'
           FROM old_placements ORDER BY rowid""",
        """INSERT INTO entries SELECT batch, 'batch', '{"batch": ' || batch || ', "source": null}', made, version
           FROM batches""",
        "DROP TABLE old_placements",
    ),
    2: _SINCE_FORMAT_3,
}

# A batch has tables of its own. Any other event is stored whole, in its entry's details.
_STORED_WHOLE = {event_type.kind: event_type for event_type in (ChangeEvent, UndoEvent)}


def migrate(db: sqlite3.Connection, file_format: int) -> None:
    for older in range(file_format, FORMAT):
        for statement in _MIGRATIONS[older]:
            db.execute(statement)


def read_entry(db: sqlite3.Connection, number: int) -> LoggedEvent:
    row = db.execute("SELECT kind, details, made FROM entries WHERE entry = ?", (number,)).fetchone()
    if row is None:
        raise InputError(f"entry {number} is missing")

    kind, details_json, made = row
    details = dict(json.loads(details_json))
    by = details.pop("by", None)
    if "amendments" in details:
        details["amendments"] = [Amendment(entry, _as_arrival(stored)) for entry, stored in details["amendments"]]

    event: Event = _read_batch(db, details) if kind == BatchEvent.kind else _STORED_WHOLE[kind](**details)
    return LoggedEvent(number, event, made, by)


def stored_batch_numbers(db: sqlite3.Connection) -> list[int]:
    """The numbers that the tables of batches and placements hold, whether or not an entry claims them."""
    return [
        number for (number,) in db.execute("SELECT batch FROM batches UNION SELECT batch FROM placements ORDER BY 1")
    ]


def _read_batch(db: sqlite3.Connection, details: dict[str, Any]) -> BatchEvent:
    number = details["batch"]
    row = db.execute("SELECT period, added, supply_before FROM batches WHERE batch = ?", (number,)).fetchone()
    if row is None:
        raise InputError(f"batch {number} is missing")

    query = "SELECT name, ranking, chances, object, reason, arrival FROM placements WHERE batch = ? ORDER BY rowid"
    assignments = []
    for name, ranking, chances, x, reason, arrival_json in db.execute(query, (number,)):
        lottery = Lottery(name, _as_ranking(json.loads(ranking)), tuple(json.loads(chances)))
        stored = {"name": name, "asked": lottery.ranking, **json.loads(arrival_json)}
        assignments.append(Assignment(_as_arrival(stored), lottery, x, reason, Route(stored.get("route", "drawn"))))

    period, added, supply_before = row
    return BatchEvent(
        number=number,
        period=period,
        added=json.loads(added),
        supply_before=json.loads(supply_before),
        assignments=assignments,
        source=details["source"],
        amendments=details.get("amendments", []),
        on=details.get("on"),
        rules=details.get("rules"),
    )


def _as_ranking(classes: Any) -> Ranking:
    return tuple(map(tuple, classes))


def _as_day(text: str | None) -> date | None:
    return date.fromisoformat(text) if text else None


def _as_arrival(stored: dict[str, Any]) -> Arrival:
    """Only the name and the ranking are always there."""
    name = stored["name"]
    identity = Identity(
        name=stored.get("written", name),
        names=tuple(stored.get("names", {}).items()),
        codes=tuple(map(tuple, stored.get("codes", ()))),
        household=stored.get("household", ""),
        members=tuple(stored.get("members", ())),
    )
    return Arrival(
        name=name,
        ranking=_as_ranking(stored["asked"]),
        identity=identity,
        day=_as_day(stored.get("day")),
        stay=stored.get("stay"),
        members=tuple(Member(*member) for member in stored.get("facts", ())),
        wishes=_as_ranking(stored["wishes"]) if "wishes" in stored else None,
        leaves=_as_day(stored.get("leaves")),
        is_retry=stored.get("retry", False),
        person=stored.get("person", key_of(name)),
    )


def _arrival_as_json(arrival: Arrival) -> dict[str, Any]:
    """What ``_as_arrival`` reads, without the name and without whatever has its usual value."""
    identity = arrival.identity
    stored = {
        "asked": arrival.ranking,
        "day": arrival.day and arrival.day.isoformat(),
        "stay": arrival.stay,
        "retry": arrival.is_retry,
        "person": arrival.person if arrival.person != key_of(arrival.name) else None,
        "written": identity.name if identity.name != arrival.name else None,
        "names": dict(identity.names),
        "codes": identity.codes,
        "household": identity.household,
        "members": identity.members,
        "facts": arrival.members,
        "wishes": arrival.wishes,
        "leaves": arrival.leaves and arrival.leaves.isoformat(),
    }
    return _without_blanks(stored)


def _without_blanks(details: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in details.items() if value}


def write_entry(db: sqlite3.Connection, entry: LoggedEvent) -> None:
    event = entry.event
    details: dict[str, Any]
    if isinstance(event, UndoEvent):
        details = asdict(event)
    else:
        amendments = [(number, {"name": row.name, **_arrival_as_json(row)}) for number, row in event.amendments]
        if isinstance(event, BatchEvent):
            _write_batch(db, event, entry.made)
            optional = {"amendments": amendments, "on": event.on, "rules": event.rules}
            details = {"batch": event.number, "source": event.source, **_without_blanks(optional)}
        else:
            details = _without_blanks(asdict(event) | {"amendments": amendments})

    details |= _without_blanks({"by": entry.by})
    row = (entry.number, event.kind, json.dumps(details), entry.made, __version__)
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
    route = {} if assignment.route == Route.DRAWN else {"route": assignment.route}
    return {
        "key": arrival.person,
        "name": arrival.name,
        "batch": batch,
        "ranking": json.dumps(assignment.lottery.ranking),
        "chances": json.dumps(assignment.lottery.chances),
        "object": assignment.object,
        "reason": assignment.reason,
        "arrival": json.dumps(_arrival_as_json(arrival) | route),
    }
