"""A ledger's SQLite file.

An entry is read, decided and written inside one transaction that holds the write lock throughout. So a crash leaves
it wholly there or wholly absent, and two runs take turns. An older format is migrated in that same transaction.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from datetime import UTC, date, datetime
from typing import Any

from semgym import __version__
from semgym.errors import InputError, fold
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.placement.draw import Ticket, draw
from semgym.placement.entries import Arrival, Changed, Drawn, Event, Seat, Undone
from semgym.placement.state import State, fold_events
from semgym.storage import LEDGER_ID, PathLike, check_writable

FORMAT = 2
_WAIT = 300  # seconds for another run's lock
_FIRST_TABLES = (
    f"PRAGMA application_id = {LEDGER_ID}",
    "CREATE TABLE settings (market TEXT NOT NULL, seed TEXT NOT NULL)",
    "CREATE TABLE supply (object INTEGER PRIMARY KEY, name TEXT NOT NULL, units INTEGER NOT NULL CHECK (units >= 0))",
    """CREATE TABLE batches (batch INTEGER PRIMARY KEY, period INTEGER NOT NULL, added TEXT NOT NULL,
       supply_before TEXT NOT NULL, made TEXT NOT NULL, version TEXT NOT NULL)""",
)
_NEWER_TABLES = (
    f"PRAGMA user_version = {FORMAT}",
    """CREATE TABLE placements (key TEXT NOT NULL, name TEXT NOT NULL, batch INTEGER NOT NULL REFERENCES batches,
       ranking TEXT NOT NULL, chances TEXT NOT NULL, object INTEGER REFERENCES supply, reason TEXT NOT NULL,
       arrival TEXT NOT NULL, PRIMARY KEY (batch, key))""",
    """CREATE TABLE entries (entry INTEGER PRIMARY KEY, kind TEXT NOT NULL, details TEXT NOT NULL,
       made TEXT NOT NULL, version TEXT NOT NULL)""",
)
# What format 1's tables say in format 2's terms. It had no entries but batches.
_OLD_ENTRIES = """SELECT batch, 'batch', '{"batch": ' || batch || ', "source": null}', made, version FROM batches"""
_OLD_PLACEMENTS = "SELECT key, name, batch, ranking, chances, object, reason, '{}' FROM "
_MIGRATION = (
    "ALTER TABLE placements RENAME TO old_placements",
    *_NEWER_TABLES,
    f"INSERT INTO placements {_OLD_PLACEMENTS} old_placements ORDER BY rowid",
    f"INSERT INTO entries {_OLD_ENTRIES}",
    "DROP TABLE old_placements",
)
_DAMAGE = (InputError, LookupError, TypeError, ValueError)  # what edited cells raise as they are replayed


class DamagedLedger(InputError):
    def __init__(self, path: PathLike, faults: list[str]) -> None:
        super().__init__(f"{path}: has been altered or damaged: {'; '.join(faults[:5])}. Nothing was changed.")
        self.faults = faults


class Book:
    """The ledger's contents, within one transaction."""

    def __init__(self, path: PathLike, db: sqlite3.Connection) -> None:
        self.path = path
        self._db = db
        self._format = self._one("PRAGMA user_version")
        self.is_new = not self._one("SELECT count(*) FROM sqlite_master")
        self.objects: list[str] = []
        self.events: list[Event] = []
        self.times: list[str] = []
        if self.is_new:
            return
        if self._one("PRAGMA application_id") != LEDGER_ID:
            raise InputError(f"{path}: is a database, but no semgym ledger. Name another file.")
        if not 1 <= self._format <= FORMAT:
            raise InputError(
                f"{path}: has format {self._format}, and this semgym reads up to {FORMAT}. Upgrade semgym."
            )
        try:
            self._read()
        except _DAMAGE as error:
            raise DamagedLedger(path, [f"an entry can't be read ({error})"]) from None

    def _one(self, query: str) -> Any:
        return self._db.execute(query).fetchone()[0]

    def _read(self) -> None:
        market, seed = self._db.execute("SELECT market, seed FROM settings").fetchone()
        self.start = list(json.loads(market)["objects"].values())
        self.seed = int(seed)
        self.objects = [name for (name,) in self._db.execute("SELECT name FROM supply ORDER BY object")]
        is_old = self._format == 1
        seats: dict[int, list[Seat]] = {}
        placements = _OLD_PLACEMENTS if is_old else "SELECT * FROM "
        for _, name, number, *rest in self._db.execute(f"{placements} placements ORDER BY rowid"):
            seats.setdefault(number, []).append(_seat(name, *rest))
        batches = {number: rest for number, *rest in self._db.execute("SELECT * FROM batches")}
        entries = _OLD_ENTRIES if is_old else "SELECT * FROM entries"
        for entry, kind, text, made, _ in self._db.execute(f"{entries} ORDER BY 1"):
            details = json.loads(text)
            if entry != len(self.events):
                raise InputError(f"entry {len(self.events)} is missing")
            if kind == "batch":
                number = details["batch"]
                period, added, before = batches.pop(number)[:3]
                rows = seats.pop(number, [])
                self.events.append(
                    Drawn(number, period, json.loads(added), json.loads(before), rows, details["source"])
                )
            else:
                self.events.append({"change": Changed, "undo": Undone}[kind](**details))
            self.times.append(made)
        if batches or seats:
            raise InputError(f"batch {min([*batches, *seats])} has no entry")

    @property
    def batches(self) -> list[Drawn]:
        """Every batch, undone or not. They count from 0."""
        return [event for event in self.events if isinstance(event, Drawn)]

    def state(self, *pending: Event) -> State:
        return fold_events(self.start, len(self.objects), [*self.events, *pending])

    def begin(self, market: Market, seed: int) -> None:
        for statement in (*_FIRST_TABLES, *_NEWER_TABLES):
            self._db.execute(statement)
        self._db.execute("INSERT INTO settings VALUES (?, ?)", (json.dumps(market.to_dict()), str(seed)))
        self._format = FORMAT
        self.start = market.supply.tolist()
        self.seed = seed
        self.objects = list(market.objects)

    def append(self, event: Event) -> State:
        """Write an entry, with any ``objects`` that were added for it. Returns the state after it."""
        state = self.state(event)
        if self._format < FORMAT:
            for statement in _MIGRATION:
                self._db.execute(statement)
            self._format = FORMAT
        made = datetime.now(UTC).isoformat(timespec="seconds")
        if isinstance(event, Drawn):
            self._write_batch(event, made)
            kind = "batch"
            details = {"batch": event.number, "source": event.source}
        else:
            kind = "change" if isinstance(event, Changed) else "undo"
            details = asdict(event)
        entry = len(self.events), kind, json.dumps(details), made, __version__
        self._db.execute("INSERT INTO entries VALUES (?, ?, ?, ?, ?)", entry)
        supply = zip(range(len(self.objects)), self.objects, state.free)
        self._db.executemany("INSERT OR REPLACE INTO supply VALUES (?, ?, ?)", supply)
        self.events.append(event)
        self.times.append(made)
        return state

    def _write_batch(self, batch: Drawn, made: str) -> None:
        row = batch.number, batch.period, json.dumps(batch.added), json.dumps(batch.before), made, __version__
        self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", row)
        rows = [_seat_row(seat, batch.number) for seat in batch.seats]
        self._db.executemany("INSERT INTO placements VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def redraw(self, batch: Drawn) -> list[int | None]:
        """What each of its seats gets, from the stored lotteries and the seed."""
        nothing = len(batch.before)
        drawn = draw([seat.ticket for seat in batch.seats], nothing, self.seed, batch.number)
        return [None if drawn[seat.ticket.name] == nothing else drawn[seat.ticket.name] for seat in batch.seats]

    def sound_state(self) -> State:
        """The state now, once every entry has been checked."""
        if self.is_new:
            raise InputError(f"{self.path}: no ledger is there. `semgym match` starts one.")
        faults = [
            f"batch {batch.number} doesn't replay to the placements recorded"
            for batch in self.batches
            if not self._replays(batch)
        ]
        try:
            state = self.state()
            if state.free != [units for (units,) in self._db.execute("SELECT units FROM supply ORDER BY object")]:
                faults.append("the supply left doesn't follow from the entries")
        except _DAMAGE as error:
            faults.append(str(error))
        if faults:
            raise DamagedLedger(self.path, faults)
        return state

    def _replays(self, batch: Drawn) -> bool:
        is_whole = bool(batch.seats) and all(_is_a_lottery(seat.ticket, len(batch.before)) for seat in batch.seats)
        try:
            return is_whole and self.redraw(batch) == [seat.got for seat in batch.seats]
        except _DAMAGE:
            return False


def _is_a_lottery(ticket: Ticket, objects: int) -> bool:
    """The draw's kernel checks no bounds."""
    listed = [x for tied in ticket.ranking for x in tied]
    return len(ticket.chances) == len(listed) + 1 and all(x in range(objects) for x in listed)


def _ranking(written: Any) -> Ranking:
    return tuple(map(tuple, written))


def _seat(name: str, ranking: str, chances: str, got: int | None, reason: str, arrival: str) -> Seat:
    ticket = Ticket(name, _ranking(json.loads(ranking)), tuple(json.loads(chances)))
    facts = json.loads(arrival)
    day = facts.get("day") and date.fromisoformat(facts["day"])
    asked = _ranking(facts.get("asked", ticket.ranking))
    return Seat(Arrival(name, asked, day, facts.get("stay"), facts.get("retry", False)), ticket, got, reason)


def _seat_row(seat: Seat, batch: int) -> tuple[Any, ...]:
    name, asked, day, stay, is_retry = seat.arrival
    facts = {"asked": asked, "day": day and day.isoformat(), "stay": stay, "retry": is_retry}
    lottery = json.dumps(seat.ticket.ranking), json.dumps(seat.ticket.chances)
    return fold(name), name, batch, *lottery, seat.got, seat.reason, json.dumps(facts)


@contextmanager
def open_book(path: PathLike, keep: bool) -> Iterator[Book]:
    """One transaction. Unless ``keep``, it is rolled back and no file is made."""
    if keep:
        check_writable(path)
    target = os.path.abspath(path) if keep or os.path.exists(path) else ":memory:"
    try:
        with closing(sqlite3.connect(target, timeout=_WAIT, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("BEGIN IMMEDIATE" if os.access(target, os.W_OK) else "BEGIN")
            yield Book(path, db)
            db.execute("COMMIT" if keep else "ROLLBACK")
    except sqlite3.Error as error:
        raise InputError(f"{path}: can't be used as a ledger ({error}). Nothing was recorded.") from None
