"""The tables that let a command find a person or the latest entry without reading the whole history.

They hold nothing of their own. They follow from the entries, and are built again whenever the entries are checked.
"""

import json
import sqlite3
import sys
import zlib
from collections.abc import Iterable, Iterator
from typing import Any

from semgym.placement.history.entries import ObjectChanges
from semgym.placement.history.person import Person

_TABLES = {
    # ``object`` is the object that she holds. ``since``, ``since_entry`` and ``wants`` are null unless she waits.
    "index_people": """(person INTEGER PRIMARY KEY, key TEXT NOT NULL UNIQUE, entries TEXT NOT NULL, object INTEGER,
                       since TEXT, since_entry INTEGER, wants TEXT)""",
    "index_objects": "(object INTEGER PRIMARY KEY, in_use INTEGER NOT NULL)",
    # The column "clue" holds a search term's checksum, so whoever it finds must still be compared.
    "index_clues": "(clue INTEGER, person INTEGER, PRIMARY KEY (clue, person)) WITHOUT ROWID",
    # The entries in force. ``excess`` holds the occupants beyond each overfull object's capacity, before the entry.
    "index_entries": "(entry INTEGER PRIMARY KEY, kind TEXT NOT NULL, excess TEXT NOT NULL, object_changes TEXT)",
}
_INDEXES = (
    "CREATE INDEX index_occupants ON index_people (person) WHERE object IS NOT NULL",
    "CREATE INDEX index_waiting ON index_people (wants, since, since_entry) WHERE wants IS NOT NULL",
    "CREATE INDEX index_object_changes ON index_entries (entry) WHERE object_changes IS NOT NULL",
)


class Index:
    """Reads and writes the index's tables."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def start_afresh(self) -> None:
        for table, columns in _TABLES.items():
            self._db.execute(f"DROP TABLE IF EXISTS {table}")
            self._db.execute(f"CREATE TABLE {table} {columns}")
        for statement in _INDEXES:
            self._db.execute(statement)

    # People

    def save_person(self, person: Person, new_terms: Iterable[str]) -> None:
        since = since_entry = wants = None
        if person.is_waiting:
            day, since_entry = person.latest.waiting_since
            since = day.isoformat()

            # Rules may give her another ranking by the time a unit is free, so her wants are left open.
            arrival = person.latest.arrival
            accepted = sorted({x for tied in arrival.ranking for x in tied} - person.declined)
            wants = json.dumps(None if arrival.members else accepted)

        self._db.execute(
            """INSERT INTO index_people VALUES (NULL, ?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT (key) DO UPDATE SET entries = ?2, object = ?3, since = ?4, since_entry = ?5, wants = ?6""",
            (person.key, json.dumps(person.entries), person.held_object, since, since_entry, wants),
        )
        self._db.executemany(
            "INSERT OR IGNORE INTO index_clues SELECT ?, person FROM index_people WHERE key = ?",
            [(_checksum(term), person.key) for term in sorted(new_terms)],
        )

    def entries_of(self, key: str) -> list[int]:
        """The entries in force that concern this person, which are none if the ledger has never had her."""
        row = self._db.execute("SELECT entries FROM index_people WHERE key = ?", (key,)).fetchone()
        return json.loads(row[0]) if row else []

    def has_key(self, key: str) -> bool:
        return bool(self._column("SELECT 1 FROM index_people WHERE key = ?", key))

    def keys_under(self, term: str) -> list[str]:
        query = "SELECT key FROM index_clues JOIN index_people USING (person) WHERE clue = ? ORDER BY person"
        return self._column(query, _checksum(term))

    def keys_of_occupants(self) -> list[str]:
        return self._column("SELECT key FROM index_people WHERE object IS NOT NULL ORDER BY person")

    def distinct_wants(self) -> Iterator[str]:
        """Each set of objects that somebody waits for, as JSON. The queries skip the people who share a set."""
        wants = ""
        while following := self._column("SELECT wants FROM index_people WHERE wants > ? ORDER BY 1 LIMIT 1", wants):
            (wants,) = following
            yield wants

    def waiting_for(self, wants: str, most: int | None) -> list[tuple[str, int, int, str]]:
        """The longest waits for exactly these objects. The rows sort in order of waiting, and each ends in a key."""
        query = "SELECT since, since_entry, person, key FROM index_people WHERE wants = ? ORDER BY 1, 2, 3 LIMIT ?"
        return self._db.execute(query, (wants, -1 if most is None else most)).fetchall()

    # Objects

    def units_in_use(self) -> dict[int, int]:
        return dict(self._db.execute("SELECT object, in_use FROM index_objects"))

    def save_units_in_use(self, x: int, units: int) -> None:
        self._db.execute("INSERT OR REPLACE INTO index_objects VALUES (?, ?)", (x, units))

    # Entries

    def add_entry(self, number: int, kind: str, excess: dict[int, int], changes: ObjectChanges) -> None:
        row = number, kind, json.dumps(list(excess.items())), json.dumps(changes) if any(changes) else None
        self._db.execute("INSERT INTO index_entries VALUES (?, ?, ?, ?)", row)

    def remove_entry(self, number: int) -> None:
        self._db.execute("DELETE FROM index_entries WHERE entry = ?", (number,))

    def is_in_force(self, number: int) -> bool:
        return bool(self._column("SELECT 1 FROM index_entries WHERE entry = ?", number))

    def excess_before(self, number: int) -> dict[int, int]:
        (excess,) = self._column("SELECT excess FROM index_entries WHERE entry = ?", number)
        return dict(json.loads(excess))

    def newest_first(self, kind: str | None = None, before: int | None = None) -> Iterator[int]:
        """The numbers of the entries in force, or of those of one kind. No query stays open between two of them."""
        query = "SELECT entry FROM index_entries WHERE entry < ? AND kind = coalesce(?, kind) ORDER BY 1 DESC LIMIT 1"
        number = sys.maxsize if before is None else before
        while earlier := self._column(query, number, kind):
            (number,) = earlier
            yield number

    def object_changes(self) -> list[ObjectChanges]:
        """What the entries in force do to the objects, in order."""
        stored = self._column(
            "SELECT object_changes FROM index_entries WHERE object_changes IS NOT NULL ORDER BY entry"
        )
        return [ObjectChanges(*changes) for changes in json.loads(f"[{','.join(stored)}]")]

    def _column(self, query: str, *parameters: object) -> list[Any]:
        return [value for (value,) in self._db.execute(query, parameters)]


def _checksum(term: str) -> int:
    return zlib.crc32(term.encode(errors="replace"))
