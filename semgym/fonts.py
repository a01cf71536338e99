"""Finds fonts for names that Matplotlib's own lacks, such as Chinese ones."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_USUAL = "DejaVu Sans"


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return characters
    return frozenset(each for each in characters if not (font.scalable and font.get_char_index(ord(each))))


@cache
def _families(characters: frozenset[str]) -> list[str]:
    """The system is searched afresh, since Matplotlib's own list misses fonts that were installed after it."""
    families = [_USUAL]
    missing = _lacking(font_manager.findfont(_USUAL), characters)
    plainest_first = sorted(
        font_manager.findSystemFonts() if missing else [], key=lambda path: ("Sans" not in path, "Bold" in path, path)
    )
    for path in plainest_first:
        if missing and (rest := _lacking(path, missing)) != missing:
            font_manager.fontManager.addfont(path)
            families.append(FT2Font(path).family_name)
            missing = rest
    if missing:
        shown = "".join(sorted(missing)[:8])
        warnings.warn(
            f"no installed font has {shown}, so plots show boxes there. Install one, such as Noto.", stacklevel=2
        )
    return families


@contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Draw the figure within this, once all its text is set."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    if characters := frozenset(each for text in texts for each in text.get_text() if each.isprintable()):
        for text in texts:
            text.set_fontfamily(_families(characters))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # said once, above
        yield
