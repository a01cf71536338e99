"""How results print: as the tables that their commands show, and on a stream of any encoding.

semgym's own text uses only characters that Windows-1252 has, so a result can be written to a file that was opened
with Windows' default encoding. ``encodable`` deals with narrower streams, and with users' names.
"""

import sys
from pkgutil import resolve_name
from typing import ClassVar

_ASCII_SPELLINGS = {"±": "+/-", "×": "x", "µ": "u", "²": "^2"}  # of the signs in semgym's own text


def encodable(text: str, stream: object = None) -> str:
    """``text`` in characters that ``stream`` can encode. The default stream is standard output.

    Where the encoding lacks them, semgym's own signs are spelt in ASCII, and other characters become escapes.
    """
    encoding = getattr(sys.stdout if stream is None else stream, "encoding", None)
    if not encoding or text.isascii():  # a StringIO has no encoding, and takes any text
        return text

    for sign, spelling in _ASCII_SPELLINGS.items():
        if sign in text and not sign.encode(encoding, errors="ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, errors="backslashreplace").decode(encoding)


class SafeToPrint:
    """A base for records that hold users' names, so that ``print`` works whatever standard output's encoding is."""

    def __str__(self) -> str:
        return encodable(repr(self))


class Printable:
    """A base for results that print as tables."""

    # The function that gives the result's tables and notes, as module:function. Reports are a higher layer than
    # results, so they are imported by name, and only when a result is printed.
    layout: ClassVar[str]

    def __repr__(self) -> str:
        parts_of = resolve_name(self.layout)
        as_text = resolve_name("semgym.report.terminal:as_text")
        return as_text(parts_of(self))
