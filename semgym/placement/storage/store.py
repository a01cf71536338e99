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

from semgym._internal.storage import LEDGER_ID, PathLike, check_writable
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.placement.history.draw import Lottery, draw
from semgym.placement.history.entries import BatchEvent, Event, LoggedEvent, Route
from semgym.placement.storage.index import Index
from semgym.placement.storage.schema import CREATION, FORMAT, migrate, read_entry, stored_batch_numbers, write_entry
from semgym.placement.storage.seal import is_sealed, seal
from semgym.placement.storage.state import LedgerState

_LOCK_TIMEOUT = 300  # seconds to wait for another run
_FAULTS_SHOWN = 5
_DAMAGE_ERRORS = (AttributeError, LookupError, TypeError, ValueError)  # what edited cells raise as they are replayed


class DamagedLedger(InputError):
    """A ledger's entries can't be read, or don't add up."""

    def __init__(self, path: PathLike, faults: list[str]) -> None:
        shown = "; ".join(faults[:_FAULTS_SHOWN])
        super().__init__(f"{path}: has been altered or damaged: {shown}. Nothing was changed.")
        self.faults = faults


class LedgerStore:
    """A ledger's contents within one transaction. Opening the store checks the ledger."""

    def __init__(self, path: PathLike, db: sqlite3.Connection, trusts_seal: bool) -> None:
        self.path = path
        self._db = db
        self._entries: dict[int, LoggedEvent] = {}  # those that have been read so far
        self.has_changed = False

        file_format = _checked_format(path, db)
        self.is_new = file_format is None  # if so, ``start`` must come before any entry
        self.seed = 0
        self.objects: list[str] = []  # the names, in the order that the objects opened
        self.first_market: dict[str, Any] = {}  # the mapping of the market that the ledger was started from
        self.state: LedgerState  # after the latest entry
        if file_format is not None:
            self._open(file_format, trusts_seal)

    @property
    def entry_count(self) -> int:
        return _scalar(self._db, "SELECT coalesce(max(entry) + 1, 0) FROM entries")

    @property
    def batch_count(self) -> int:
        """The number of batches, undone or not."""
        return _scalar(self._db, "SELECT coalesce(max(batch) + 1, 0) FROM batches")

    def entry(self, number: int) -> LoggedEvent:
        if number not in self._entries:
            self._entries[number] = read_entry(self._db, number)
        return self._entries[number]

    def entries(self) -> list[LoggedEvent]:
        return [self.entry(number) for number in range(self.entry_count)]

    def free_units(self) -> dict[str, int]:
        return dict(zip(self.objects, self.state.free))

    def redraw(self, batch: BatchEvent) -> list[int | None]:
        """The object of each of the batch's arrivals, drawn again from the stored lotteries and the seed."""
        drawn: dict[str, int | None] = {}
        for route in dict.fromkeys(assignment.route for assignment in batch.assignments):
            lotteries = [assignment.lottery for assignment in batch.assignments if assignment.route == route]
            drawn |= self.draw(lotteries, len(batch.supply_before), batch.number, route)
        return [drawn[assignment.lottery.name] for assignment in batch.assignments]

    def draw(self, lotteries: list[Lottery], objects: int, batch: int, route: Route) -> dict[str, int | None]:
        """The object that each name gets. Each route of a batch has a draw of its own."""
        return draw(lotteries, objects, self.seed, batch if route == Route.DRAWN else f"{batch}/{route}")

    def start(self, market: Market, seed: int) -> None:
        """Create a new ledger's tables, with the market's objects and supply."""
        for statement in CREATION:
            self._db.execute(statement)
        self._db.execute("INSERT INTO settings VALUES (?, ?)", (json.dumps(market.to_dict()), str(seed)))
        Index(self._db).start_afresh()

        self.seed = seed
        self.objects = list(market.objects)
        self.first_market = market.to_dict()
        self._read_state()

    def append(self, event: Event, by: str | None) -> LoggedEvent:
        """Apply the event and write its entry. Any object that the state has gained is written too."""
        entry = LoggedEvent(self.entry_count, event, datetime.now(UTC).isoformat(timespec="seconds"), by)
        self._entries[entry.number] = entry
        self.state.apply(entry)

        write_entry(self._db, entry)
        supply = zip(range(len(self.objects)), self.objects, self.state.free)
        self._db.executemany("INSERT OR REPLACE INTO supply VALUES (?, ?, ?)", supply)
        self.has_changed = True
        return entry

    def _read_state(self) -> None:
        initial_supply = list(self.first_market["objects"].values())
        self.state = LedgerState(Index(self._db), self.entry, self.objects, initial_supply)

    def _open(self, file_format: int, trusts_seal: bool) -> None:
        is_sound = trusts_seal and file_format == FORMAT and is_sealed(self._db)
        migrate(self._db, file_format)
        if not is_sound:
            Index(self._db).start_afresh()

        try:
            market, seed = self._db.execute("SELECT market, seed FROM settings").fetchone()
            self.first_market = json.loads(market)
            self.seed = int(seed)
            self.objects = _object_names(self._db)
            self._read_state()
            entries = [] if is_sound else self.entries()
        except _DAMAGE_ERRORS as error:
            raise DamagedLedger(self.path, [f"an entry can't be read ({error})"]) from None

        if not is_sound and (faults := self._replay(entries)):
            raise DamagedLedger(self.path, faults)

    def _replay(self, entries: list[LoggedEvent]) -> list[str]:
        """Draw every batch again and apply every entry, which also fills the index. Returns what is wrong."""
        batches = [entry.event for entry in entries if isinstance(entry.event, BatchEvent)]
        faults = [
            f"batch {batch.number} doesn't replay to the placements recorded"
            for batch in batches
            if not self._replays(batch)
        ]
        if [batch.number for batch in batches] != stored_batch_numbers(self._db):
            faults.append("the entries don't account for every batch")

        try:
            for entry in entries:
                self.state.apply(entry)
            stored_supply = [units for (units,) in self._db.execute("SELECT units FROM supply ORDER BY object")]
            if self.state.free != stored_supply:
                faults.append("the supply left doesn't follow from the entries")
        except _DAMAGE_ERRORS as error:
            faults.append(str(error))
        return faults

    def _replays(self, batch: BatchEvent) -> bool:
        try:
            objects = len(batch.supply_before)
            if not batch.assignments or not all(_is_well_formed(each.lottery, objects) for each in batch.assignments):
                return False
            return self.redraw(batch) == [assignment.object for assignment in batch.assignments]
        except _DAMAGE_ERRORS:
            return False


def _is_well_formed(lottery: Lottery, objects: int) -> bool:
    """Whether the lottery is safe to pass to the draw, whose kernel checks no bounds."""
    listed = lottery.listed
    return len(lottery.chances) == len(listed) + 1 and all(x in range(objects) for x in listed)


@contextmanager
def open_store(path: PathLike, *, commit: bool, allow_new: bool = False) -> Iterator[LedgerStore]:
    """The ledger, ready for a new entry. Without ``commit``, or without a new entry, the file stays as it was."""
    with _transaction(path, commit) as db:
        store = _existing(LedgerStore(path, db, trusts_seal=True), allow_new)
        yield store
        if commit and store.has_changed:
            seal(db)
            db.execute("COMMIT")


@contextmanager
def read_store(path: PathLike) -> Iterator[LedgerStore]:
    """A copy of the ledger, in which every entry has been replayed whatever the seal says."""
    with _transaction(path, writes=False) as db:
        yield _existing(LedgerStore(path, db, trusts_seal=False), allow_new=False)


def _existing(store: LedgerStore, allow_new: bool) -> LedgerStore:
    if store.is_new and not allow_new:
        raise InputError(
            f"{store.path}: no ledger is there. `semgym match` starts one, and its --placed-column loads the people "
            "who are placed already."
        )
    return store


def stored_objects(path: PathLike) -> list[str]:
    """The names of a ledger's objects, without reading its entries. Empty if no ledger is there."""
    with _connection(path, creates=False) as db:
        db.execute("BEGIN")
        return [] if _checked_format(path, db) is None else _object_names(db)


@contextmanager
def _transaction(path: PathLike, writes: bool) -> Iterator[sqlite3.Connection]:
    """A transaction that is rolled back unless the caller commits it. Unless it ``writes``, it is on a copy."""
    if writes:
        check_writable(path)

    with _connection(path, creates=writes) as db:
        if writes:
            db.execute("PRAGMA synchronous = EXTRA")
            db.execute("BEGIN IMMEDIATE")
            yield db
            return

        with closing(sqlite3.connect(":memory:", isolation_level=None)) as copy:
            db.execute("BEGIN")
            if _checked_format(path, db) is not None:  # this also waits for any run that is committing
                db.backup(copy)
            db.execute("ROLLBACK")
            copy.execute("BEGIN")
            yield copy


@contextmanager
def _connection(path: PathLike, creates: bool) -> Iterator[sqlite3.Connection]:
    target = os.path.abspath(path) if creates or os.path.exists(path) else ":memory:"
    try:
        with closing(sqlite3.connect(target, timeout=_LOCK_TIMEOUT, isolation_level=None)) as db:
            yield db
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
