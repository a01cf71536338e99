"""Opens a ledger's SQLite file, checks it, and appends entries.

An entry is read, decided and written inside one transaction that holds the write lock throughout. So a crash leaves
the entry wholly there or wholly absent, and two runs take turns. An older format is migrated in that same transaction.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from typing import Any

from semgym.errors import InputError
from semgym.market.market import Market
from semgym.placement.draw import Lottery, draw
from semgym.placement.entries import BatchEvent, Event
from semgym.placement.schema import CREATION, FORMAT, MIGRATION, read_entries, write_entry
from semgym.placement.state import LedgerState
from semgym.storage import LEDGER_ID, PathLike, check_writable

_LOCK_TIMEOUT = 300  # seconds to wait for another run
_FAULTS_SHOWN = 5
_DAMAGE_ERRORS = (InputError, LookupError, TypeError, ValueError)  # what edited cells raise as they are replayed


class DamagedLedger(InputError):
    """A ledger's entries can't be read, or don't add up."""

    def __init__(self, path: PathLike, faults: list[str]) -> None:
        shown = "; ".join(faults[:_FAULTS_SHOWN])
        super().__init__(f"{path}: has been altered or damaged: {shown}. Nothing was changed.")
        self.faults = faults


class LedgerStore:
    """A ledger's contents within one transaction. Opening the store checks every entry."""

    def __init__(self, path: PathLike, db: sqlite3.Connection) -> None:
        self.path = path
        self._db = db
        self._format = _checked_format(path, db)
        self.is_new = self._format is None  # if so, ``start`` must come before any entry

        self.seed = 0
        self.objects: list[str] = []  # the names, in the order that the objects opened
        self.events: list[Event] = []  # by entry number
        self.times: list[str] = []  # when each entry was made
        self.state = LedgerState([], 0)  # after the latest entry
        if self._format is not None:
            self._load(self._format)

    @property
    def batches(self) -> list[BatchEvent]:
        """Every batch, undone or not, by its number."""
        return [event for event in self.events if isinstance(event, BatchEvent)]

    def free_units(self) -> dict[str, int]:
        return dict(zip(self.objects, self.state.free))

    def redraw(self, batch: BatchEvent) -> list[int | None]:
        """The object of each of the batch's arrivals, drawn again from the stored lotteries and the seed."""
        lotteries = [assignment.lottery for assignment in batch.assignments]
        drawn = draw(lotteries, len(batch.supply_before), self.seed, batch.number)
        return [drawn[lottery.name] for lottery in lotteries]

    def start(self, market: Market, seed: int) -> None:
        """Create a new ledger's tables, with the market's objects and supply."""
        for statement in CREATION:
            self._db.execute(statement)
        self._db.execute("INSERT INTO settings VALUES (?, ?)", (json.dumps(market.to_dict()), str(seed)))

        self._format = FORMAT
        self.seed = seed
        self.objects = list(market.objects)
        self.state = LedgerState(market.supply.tolist(), len(self.objects))

    def add_object(self, name: str) -> int:
        """Add an object with no units, and return its number. The object is written with the next entry."""
        self.objects.append(name)
        self.state.add_object()
        return len(self.objects) - 1

    def append(self, event: Event) -> int:
        """Apply the event and write its entry. Returns the entry's number."""
        number = len(self.events)
        self.state.apply(number, event)

        if self._format != FORMAT:
            for statement in MIGRATION:
                self._db.execute(statement)
            self._format = FORMAT

        made = datetime.now(UTC).isoformat(timespec="seconds")
        write_entry(self._db, number, event, made)
        supply = zip(range(len(self.objects)), self.objects, self.state.free)
        self._db.executemany("INSERT OR REPLACE INTO supply VALUES (?, ?, ?)", supply)

        self.events.append(event)
        self.times.append(made)
        return number

    def _load(self, file_format: int) -> None:
        try:
            market, seed = self._db.execute("SELECT market, seed FROM settings").fetchone()
            initial_supply = list(json.loads(market)["objects"].values())
            self.seed = int(seed)
            self.objects = _object_names(self._db)
            self.events, self.times = read_entries(self._db, file_format)
        except _DAMAGE_ERRORS as error:
            raise DamagedLedger(self.path, [f"an entry can't be read ({error})"]) from None

        faults = [
            f"batch {batch.number} doesn't replay to the placements recorded"
            for batch in self.batches
            if not self._replays(batch)
        ]

        try:
            self.state = LedgerState(initial_supply, len(self.objects))
            for number, event in enumerate(self.events):
                self.state.apply(number, event)
            stored_supply = [units for (units,) in self._db.execute("SELECT units FROM supply ORDER BY object")]
            if self.state.free != stored_supply:
                faults.append("the supply left doesn't follow from the entries")
        except _DAMAGE_ERRORS as error:
            faults.append(str(error))

        if faults:
            raise DamagedLedger(self.path, faults)

    def _replays(self, batch: BatchEvent) -> bool:
        if not batch.assignments:
            return False
        if not all(_is_well_formed(assignment.lottery, len(batch.supply_before)) for assignment in batch.assignments):
            return False
        try:
            return self.redraw(batch) == [assignment.object for assignment in batch.assignments]
        except _DAMAGE_ERRORS:
            return False


def _is_well_formed(lottery: Lottery, objects: int) -> bool:
    """Whether the lottery is safe to pass to the draw, whose kernel checks no bounds."""
    listed = lottery.listed
    return len(lottery.chances) == len(listed) + 1 and all(x in range(objects) for x in listed)


@contextmanager
def open_store(path: PathLike, *, commit: bool, allow_new: bool = False) -> Iterator[LedgerStore]:
    """The ledger within one transaction. Without ``commit``, the transaction is rolled back and no file is made."""
    with _transaction(path, commit) as db:
        store = LedgerStore(path, db)
        if store.is_new and not allow_new:
            raise InputError(f"{path}: no ledger is there. `semgym match` starts one.")
        yield store


def stored_objects(path: PathLike) -> list[str]:
    """The names of a ledger's objects, without reading its entries. Empty if no ledger is there."""
    with _transaction(path, commit=False) as db:
        return [] if _checked_format(path, db) is None else _object_names(db)


@contextmanager
def _transaction(path: PathLike, commit: bool) -> Iterator[sqlite3.Connection]:
    if commit:
        check_writable(path)
    target = os.path.abspath(path) if commit or os.path.exists(path) else ":memory:"

    try:
        with closing(sqlite3.connect(target, timeout=_LOCK_TIMEOUT, isolation_level=None)) as db:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("BEGIN IMMEDIATE" if os.access(target, os.W_OK) else "BEGIN")
            yield db
            db.execute("COMMIT" if commit else "ROLLBACK")
    except sqlite3.Error as error:
        raise InputError(f"{path}: can't be used as a ledger ({error}). Nothing was recorded.") from None


def _checked_format(path: PathLike, db: sqlite3.Connection) -> int | None:
    """The ledger's format, or None if the database is empty. Any other database is refused."""
    file_format = _scalar(db, "PRAGMA user_version")
    if not _scalar(db, "SELECT count(*) FROM sqlite_master"):
        return None
    if _scalar(db, "PRAGMA application_id") != LEDGER_ID:
        raise InputError(f"{path}: is a database, but no semgym ledger. Name another file.")
    if not 1 <= file_format <= FORMAT:
        raise InputError(f"{path}: has format {file_format}, and this semgym reads up to {FORMAT}. Upgrade semgym.")
    return file_format


def _object_names(db: sqlite3.Connection) -> list[str]:
    return [name for (name,) in db.execute("SELECT name FROM supply ORDER BY object")]


def _scalar(db: sqlite3.Connection, query: str) -> Any:
    return db.execute(query).fetchone()[0]
