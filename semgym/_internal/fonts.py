"""Finds fonts for the characters that Matplotlib's default font lacks, such as those in Chinese names."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

_DEFAULT_FAMILY = "DejaVu Sans"
_MOST_REPORTED = 8  # missing characters in a warning


def _lacking(path: str, characters: frozenset[str]) -> frozenset[str]:
    """The ``characters`` that the font file at ``path`` can't draw."""
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return characters
    if not font.scalable:
        return characters
    return frozenset(character for character in characters if not font.get_char_index(ord(character)))


def _system_fonts() -> list[str]:
    """The paths of the installed fonts, plainest first. Matplotlib's cached list would miss newly installed fonts."""
    return sorted(font_manager.findSystemFonts(), key=lambda path: ("Sans" not in path, "Bold" in path, path))


@cache
def _families(characters: frozenset[str]) -> list[str]:
    """The font families that together can draw ``characters``, starting with the default family."""
    families = [_DEFAULT_FAMILY]
    missing = _lacking(font_manager.findfont(_DEFAULT_FAMILY), characters)
    if not missing:
        return families

    for path in _system_fonts():
        still_missing = _lacking(path, missing)
        if still_missing != missing:
            font_manager.fontManager.addfont(path)
            families.append(FT2Font(path).family_name)
            missing = still_missing
        if not missing:
            return families

    shown = "".join(sorted(missing)[:_MOST_REPORTED])
    warnings.warn(f"no installed font has {shown}, so plots show boxes there. Install one, such as Noto.", stacklevel=2)
    return families


@contextmanager
def legible(figure: Figure) -> Iterator[None]:
    """Give a figure's text the fonts that it needs. Set all the text first, and draw the figure inside the block."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    characters = frozenset(character for text in texts for character in text.get_text() if character.isprintable())
    if characters:
        for text in texts:
            text.set_fontfamily(_families(characters))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # ``_families`` has already warned once
        yield
