"""How results print: as the tables that their commands show, and on a stream of any encoding.

semgym's own text uses only characters that Windows-1252 has, so a result can be written to a file that was opened
with Windows' default encoding. ``encodable`` deals with narrower streams, and with users' names.
"""

import sys
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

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

    def __repr__(self) -> str:
        return self._view.text(self)

    @property
    def _view(self) -> Any:
        # The package's only import of a higher layer. It runs when a result is shown, and never as a module loads.
        from semgym.report.views import view_of

        return view_of(self)


class Publishable(Printable):
    """A base for results that can also go into a paper."""

    def plot(self) -> "Figure":
        """Return a Matplotlib figure of the result. Save it with its ``savefig`` method."""
        return self._view.figure(self)

    def to_frame(self) -> "DataFrame":
        """Return the result's figures and their 95% intervals as a pandas table. This needs pandas."""
        return self._view.frame(self)

    def to_latex(self) -> str:
        """Return the result's main table as LaTeX, for the ``booktabs`` package."""
        return self._view.latex(self)
