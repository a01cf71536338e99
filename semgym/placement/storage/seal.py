"""A checksum of a whole ledger file, which the file keeps on a page of its own.

Every write ends by sealing a ledger that is known to be sound. If the seal still fits at the next write, no byte has
changed, so the history needn't be replayed. A seal that doesn't fit isn't a fault: it only calls for that replay.
"""

import sqlite3
import zlib

CREATION = ("CREATE TABLE seal (checksum INTEGER)", "INSERT INTO seal VALUES (NULL)")
_HEADER_SIZE = 100  # SQLite's own header changes as a transaction commits


def is_sealed(db: sqlite3.Connection) -> bool:
    checksum = _checksum(db)
    return checksum is not None and db.execute("SELECT checksum FROM seal").fetchall() == [(checksum,)]


def seal(db: sqlite3.Connection) -> None:
    db.execute("UPDATE seal SET checksum = ?", (_checksum(db),))


def _checksum(db: sqlite3.Connection) -> int | None:
    """The checksum of every other page, as the open transaction sees them. None if SQLite can't give the pages."""
    own_page = db.execute("SELECT rootpage FROM sqlite_master WHERE name = 'seal'").fetchone()
    if own_page is None or not hasattr(db, "serialize"):
        return None

    (page_size,) = db.execute("PRAGMA page_size").fetchone()
    end = own_page[0] * page_size  # pages are counted from 1
    pages = memoryview(db.serialize())
    return zlib.crc32(pages[end:], zlib.crc32(pages[_HEADER_SIZE : end - page_size]))
