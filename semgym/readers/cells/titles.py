"""Takes a column's title apart: the choice that it numbers, or the question and the option that it names."""

import re
from typing import NamedTuple

from semgym.readers import vocabulary as vocab

_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")
_CHOICE = "(?:choice|preference|pref|pick|rank|wish|choix|voeu|vœu|wunsch|wahl|keuze|opci[oó]n|opção|scelta)"
_END_OF_A_RANGE = re.compile(r"(?:[0-9] ?[ap]\.?m\.?|[0-9][:.h][0-9]{2}|\bnoon)$", re.IGNORECASE)  # as in 9 AM - 11 AM


class NumberedTitle(NamedTuple):
    """A title in a series, such as ``Project 2``."""

    stem: str  # the words without the number
    number: int  # the last number in the title


class GridTitle(NamedTuple):
    """The title of one column of a grid, such as ``Homes [Elm]``."""

    question: str  # the part that the grid's columns share, which may be empty
    option: str  # the part that names the column's object


def _with_figures(title: str) -> str:
    """The title's words with every ordinal in one form, so that ``first choice`` gives ``1th choice``."""
    text = re.sub(r"\b([0-9]+)(?:st|nd|rd|th)", r"\1th ", vocab.words(title))
    text = re.sub(rf"\btop(?= {_CHOICE}\b)", "1th", text)
    text = re.sub(r"(?<=\bchoice )[a-j]$", lambda letter: str(ord(letter[0]) - ord("a") + 1), text)
    return " ".join(f"{_ORDINALS.index(word) + 1}th" if word in _ORDINALS else word for word in text.split())


def choice_number(title: str) -> int | None:
    """The 2 of a title that is just ``second choice``, ``Choice #2`` or ``2nd``."""
    number_last = rf"{_CHOICE} (?:no |number )?([0-9]{{1,4}})"
    number_first = rf"([0-9]{{1,4}})(?:th|(?:th)? {_CHOICE})"
    found = re.fullmatch(f"{number_last}|{number_first}", _with_figures(title))
    return int(found[1] or found[2]) if found else None


def mentioned_choice(title: str) -> int | None:
    """The 2 of a longer title, such as ``What is your second choice?``."""
    number_first = rf"\b([0-9]{{1,4}})th (?:\w+ ){{0,2}}?{_CHOICE}"
    number_last = rf"\b{_CHOICE} (?:no |number )?([0-9]{{1,4}})\b"
    found = re.search(f"{number_first}|{number_last}", _with_figures(title))
    return int(found[1] or found[2]) if found else None


def numbered_title(title: str) -> NumberedTitle | None:
    found = re.fullmatch(r"(.*?)\b([0-9]{1,4})(?:th)?\b([^0-9]*)", _with_figures(title))
    if not found:
        return None
    before, number, after = found.groups()
    return NumberedTitle(before + after, int(number))


def grid_title(title: str) -> GridTitle | None:
    """The parts of a form's ``Homes [Elm]``, or of a survey's ``Order the homes - Elm``."""
    if found := re.fullmatch(r"(.*?) ?\[(.+)\]", title):
        question, option = found.groups()
        return GridTitle(question, option.strip())

    # An object's own name may hold a dash or a colon, so the first part must read like a question.
    if found := re.fullmatch(r"(.+?)(?: [-–] |: )(.+)", title):
        question, option = found.groups()
        if _END_OF_A_RANGE.search(question) and _END_OF_A_RANGE.search(option):
            return None
        if len(question.split()) > 2 or vocab.mentions(question, vocab.PREFERENCE, vocab.IN_ORDER, vocab.SCORE):
            return GridTitle(question, option)
    return None
