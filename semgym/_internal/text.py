"""Turns a file's bytes into text. Every reader of text goes through here."""

import codecs
import re

from semgym._internal.storage import PathLike
from semgym.errors import InputError

_BYTE_ORDER_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
LEGACY = "cp1252"  # the encoding assumed for text that isn't Unicode
_SAMPLE = 2000  # the first bytes, from which UTF-16 without a byte order mark is recognised
_NOT_WESTERN = re.compile(
    rb"[\xc2-\xc5][\x80-\xbf]"  # an accented Latin letter in UTF-8
    rb"|[\xa1-\xff]{4}"  # a word in another alphabet's code page
    rb"|\xe2\x80[\x80-\xbf]"  # a curly quote or a dash in UTF-8
)


def _detect_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding

    # In UTF-16, every other byte of Latin text is zero.
    sample = data[:_SAMPLE]
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) // 4:
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"

    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        # UTF-8 with a stray byte, or another alphabet's code page, would come out as nonsense, so those must fail.
        return "utf-8" if _NOT_WESTERN.search(data) else LEGACY
    return "utf-8"


def is_unicode(data: bytes) -> bool:
    """Whether the bytes are valid UTF-8, UTF-16 or UTF-32."""
    encoding = _detect_encoding(data)
    try:
        data.decode(encoding)
    except UnicodeError:
        return False
    return encoding != LEGACY


def decode(data: bytes, path: PathLike, encoding: str | None = None) -> tuple[str, str]:
    """The text, with every line ending in a line feed, and the encoding that read it."""
    encoding = encoding or _detect_encoding(data)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try one like utf-8, cp1252 or cp1250.") from None
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise InputError(
            f"{path}, line {line}: isn't {encoding} text. Save it as UTF-8, or name its encoding with --encoding."
        ) from None

    text = text.lstrip("\ufeff").rstrip("\x1a")  # the byte order mark, and DOS's end-of-file mark
    if "\r" in text:
        text = re.sub(r"\r+\n?", "\n", text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: isn't text. Save it as CSV or xlsx, or a market as TOML or JSON.")
    return text, encoding
