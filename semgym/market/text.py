"""Turns a file's bytes into text. Every reader of text goes through here."""

import codecs
import re

from semgym.errors import InputError
from semgym.storage import PathLike

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LEGACY = "cp1252"
_NOT_WESTERN = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|[\xa1-\xff]{4}|\xe2\x80[\x80-\xbf]")


def _detect(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even = data[:2000:2].count(0)
    odd = data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        # UTF-8 with a stray byte, or another alphabet's code page, would come out as nonsense: let those fail.
        return "utf-8" if _NOT_WESTERN.search(data) else LEGACY
    return "utf-8"


def is_unicode(data: bytes) -> bool:
    try:
        data.decode(_detect(data))
    except UnicodeError:
        return False
    return _detect(data) != LEGACY


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line ending in a line feed, and the encoding that read it."""
    encoding = encoding or _detect(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try one like utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: isn't {encoding} text. Save it as UTF-8, or name its encoding with --encoding."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: isn't text. Save it as CSV or xlsx, or a market as TOML or JSON.")
    return text, encoding
