"""The ledger: one SQLite file with the period, the supply left, the seed and every placement.

A batch is read, decided and written inside one transaction that holds the write lock throughout. So a crash leaves
it wholly there or wholly absent, and two runs take turns.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from semgym import __version__
from semgym.errors import InputError, fold
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.placement.draw import Ticket, draw
from semgym.storage import LEDGER_ID, PathLike, check_writable

FORMAT = 1
_WAIT = 300  # seconds for another run's lock
_SCHEMA = (
    f"PRAGMA application_id = {LEDGER_ID}",
    f"PRAGMA user_version = {FORMAT}",
    "CREATE TABLE settings (market TEXT NOT NULL, seed TEXT NOT NULL)",
    "CREATE TABLE supply (object INTEGER PRIMARY KEY, name TEXT NOT NULL, units INTEGER NOT NULL CHECK (units >= 0))",
    """CREATE TABLE batches (batch INTEGER PRIMARY KEY, period INTEGER NOT NULL, added TEXT NOT NULL,
       supply_before TEXT NOT NULL, made TEXT NOT NULL, version TEXT NOT NULL)""",
    """CREATE TABLE placements (key TEXT PRIMARY KEY, name TEXT NOT NULL, batch INTEGER NOT NULL REFERENCES batches,
       ranking TEXT NOT NULL, chances TEXT NOT NULL, object INTEGER REFERENCES supply, reason TEXT NOT NULL)""",
    "CREATE INDEX placements_by_batch ON placements (batch)",
)


@dataclass(frozen=True)
class Placement:
    """What one arrival got, from which lottery, and why."""

    name: str
    object: str | None  # None: unplaced
    lottery: dict[str, float]  # her chance of each object; the rest is her chance of nothing
    reason: str
    ranking: str


@dataclass(frozen=True)
class Batch:
    """The arrivals who were placed together."""

    number: int
    period: int
    placements: list[Placement]
    added: dict[str, int]  # new units that came with the batch
    supply: dict[str, int]  # left after it
    status: str = "recorded"  # or "preview", or "repeated" for a batch that was recorded earlier


class Book:
    """The ledger's tables, within one transaction."""

    def __init__(self, path: PathLike, db: sqlite3.Connection) -> None:
        self._path, self._db = path, db
        application, version = (
            db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
        )
        self.is_new = not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]
        if not self.is_new and application != LEDGER_ID:
            raise InputError(f"{path}: is a database, but no semgym ledger. Name another file.")
        if not self.is_new and version != FORMAT:
            raise InputError(f"{path}: has format {version}, and this semgym reads format {FORMAT}. Upgrade semgym.")
        if not self.is_new:
            market, seed = db.execute("SELECT market, seed FROM settings").fetchone()
            self.market, self.seed = Market.from_dict(json.loads(market)), int(seed)

    def begin(self, market: Market, seed: int) -> None:
        for statement in _SCHEMA:
            self._db.execute(statement)
        self._db.execute("INSERT INTO settings VALUES (?, ?)", (json.dumps(market.to_dict()), str(seed)))
        rows = zip(range(len(market.objects)), market.objects, market.supply.tolist())
        self._db.executemany("INSERT INTO supply VALUES (?, ?, ?)", rows)
        self.market, self.seed = market, seed

    def supply(self) -> list[int]:
        return [units for (units,) in self._db.execute("SELECT units FROM supply ORDER BY object")]

    def periods(self) -> list[int]:
        """Each batch's period. Batches count from 0."""
        return [period for (period,) in self._db.execute("SELECT period FROM batches ORDER BY batch")]

    def batch_of(self, name: str) -> int | None:
        found = self._db.execute("SELECT batch FROM placements WHERE key = ?", (fold(name),)).fetchone()
        return found and found[0]

    def record(
        self, number: int, period: int, added: list[int], before: list[int], after: list[int],
        rows: list[tuple[Ticket, int, str]],
    ) -> None:  # fmt: skip
        made = datetime.now(UTC).isoformat(timespec="seconds")
        batch = number, period, json.dumps(added), json.dumps(before), made, __version__
        self._db.execute("INSERT INTO batches VALUES (?, ?, ?, ?, ?, ?)", batch)
        self._db.executemany(
            "INSERT INTO placements VALUES (?, ?, ?, ?, ?, ?, ?)",
            [
                (
                    fold(name),
                    name,
                    number,
                    json.dumps(ranking),
                    json.dumps(chances),
                    got if got < len(after) else None,
                    reason,
                )
                for (name, ranking, chances), got, reason in rows
            ],
        )
        self._db.executemany("UPDATE supply SET units = ? WHERE object = ?", [(u, x) for x, u in enumerate(after)])

    def rows(self, number: int) -> list[tuple[Ticket, int, str]]:
        """A batch's tickets, each with the number of the object drawn and the reason."""
        query = "SELECT name, ranking, chances, object, reason FROM placements WHERE batch = ? ORDER BY rowid"
        nothing = len(self.market.objects)
        return [
            (Ticket(name, tuple(map(tuple, json.loads(ranking))), tuple(json.loads(chances))),
             nothing if got is None else got, reason)
            for name, ranking, chances, got, reason in self._db.execute(query, (number,))
        ]  # fmt: skip

    def batch(self, number: int, redraw: bool = False) -> Batch:
        found = self._db.execute(
            "SELECT period, added, supply_before FROM batches WHERE batch = ?", (number,)
        ).fetchone()
        if found is None:
            raise InputError(f"{self._path}: has no batch {number}. Its batches are 0 to {len(self.periods()) - 1}.")
        objects, rows, supply = self.market.objects, self.rows(number), [*json.loads(found[2]), 0]
        drawn = draw([ticket for ticket, _, _ in rows], len(objects), self.seed, number) if redraw else {}
        placements = []
        for (name, ranking, chances), recorded, reason in rows:
            got, listed = drawn.get(name, recorded), (objects[x] for tied in ranking for x in tied)
            supply[got] -= 1
            lottery = {place: chance for place, chance in zip(listed, chances) if chance > 1e-12}
            placements.append(Placement(name, (*objects, None)[got], lottery, reason, format_ranking(ranking, objects)))
        added = {name: units for name, units in zip(objects, json.loads(found[1])) if units}
        return Batch(number, found[0], placements, added, dict(zip(objects, supply)))

    def faults(self) -> list[str]:
        faults = []
        left = dict(zip(self.market.objects, self.market.supply.tolist()))
        for number in range(len(self.periods())):
            batch = self.batch(number)
            if not batch.placements or self.batch(number, redraw=True) != batch:
                faults.append(f"batch {number} doesn't replay to the placements recorded")
            for name, units in batch.added.items():
                left[name] += units
            for placement in batch.placements:
                if placement.object is not None:
                    left[placement.object] -= 1
            if left != batch.supply or min(left.values()) < 0:
                faults.append(f"the supply after batch {number} doesn't follow from the placements")
        if list(left.values()) != self.supply():
            faults.append("the supply left doesn't follow from the placements")
        return faults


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
    except (sqlite3.Error, json.JSONDecodeError) as error:
        raise InputError(f"{path}: can't be used as a ledger ({error}). Nothing was recorded.") from None


class Ledger:
    """Reads the ledger that ``match`` wrote at ``path``."""

    def __init__(self, path: PathLike) -> None:
        self.path = path

    @contextmanager
    def _book(self) -> Iterator[Book]:
        with open_book(self.path, keep=False) as book:
            if book.is_new:
                raise InputError(f"{self.path}: no ledger is there. `semgym match` starts one.")
            yield book

    def summary(self) -> dict[str, Any]:
        """The seed, the next period and the supply left."""
        with self._book() as book:
            supply = dict(zip(book.market.objects, book.supply()))
            return {"seed": book.seed, "next_period": book.periods()[-1] + 1, "supply": supply}

    def batches(self) -> list[Batch]:
        """Every batch, in order."""
        with self._book() as book:
            return [book.batch(number) for number in range(len(book.periods()))]

    def replay(self, number: int) -> Batch:
        """Draw batch ``number`` again, from its stored lotteries and the seed."""
        with self._book() as book:
            return book.batch(number, redraw=True)

    def verify(self) -> list[str]:
        """What is wrong: a draw that doesn't replay, or supply that doesn't add up. Empty for a sound ledger."""
        with self._book() as book:
            return book.faults()
