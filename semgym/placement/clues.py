"""The clues by which a row finds the people whom it may be: names, parts of names, ids and near spellings.

A ledger's index lists each person under her clues, so that a row is compared with few people however many there are.
"""

import re
import unicodedata
from enum import StrEnum

from semgym.errors import fold
from semgym.market.rankings import plain_id
from semgym.placement.entries import Arrival, Identity
from semgym.placement.person import Person

_MOST_WORDS = 6  # a name with more words isn't taken apart
_LONGEST_COMPARED = 60  # characters of a name whose misspellings are listed
_SHORTEST_MISSPELT = 3  # letters of a word. Shorter words, as in "child A", are labels.


class Clue(StrEnum):
    """The kinds of clue. Each value is a prefix in the index."""

    NAME = "="  # a whole name
    PART = "<"  # some adjacent words of a name, or the name that a row has in another column
    CODE = "#"  # an id, such as a case number
    HOUSEHOLD = "@"  # a household's code
    MEMBER = "+"  # the name of one of a household's people
    SPELLING = "~"  # a name without its accents, punctuation and order, and perhaps without one letter
    ROW = "/"  # a date of arrival with a ranking

    def of(self, text: str) -> str:
        return self.value + plain_id(fold(text))


def clues_of(person: Person) -> set[str]:
    """The clues that a person is listed under. A household is listed under its present members only."""
    clues = {Clue.NAME.of(person.name)}.union(*map(_identity_clues, person.identities))
    clues.update(clue for visit in person.visits if (clue := row_clue(visit.arrival)))
    if len(person.people) > 1:
        clues.update(map(Clue.MEMBER.of, person.people))
        clues.update(spelling_clues(Identity(person.name, members=person.people)))
    return clues


def _identity_clues(identity: Identity) -> set[str]:
    clues = {Clue.NAME.of(identity.name)}
    if not identity.members:
        clues.update(spelling_clues(identity))
    clues.update(map(Clue.PART.of, name_parts(identity)))
    clues.update(Clue.CODE.of(code) for _, code in identity.codes)
    if identity.household:
        clues.add(Clue.HOUSEHOLD.of(identity.household))
    return clues


def name_parts(identity: Identity) -> set[str]:
    """What a table with fewer columns of names, or with other columns, might call her."""
    if identity.members or not (identity.names or identity.codes):
        return set()

    words = fold(identity.name).split()
    parts = {fold(cell) for _, cell in identity.names} | {fold(" ".join(cell for _, cell in identity.names))}
    if len(words) <= _MOST_WORDS:
        parts.update(" ".join(words[start:end]) for end in range(len(words) + 1) for start in range(end))
    return parts - {"", fold(identity.name)}


def plain_words(name: str) -> list[str]:
    """The name's words in alphabetical order, without accents or punctuation."""
    letters = (letter for letter in unicodedata.normalize("NFKD", fold(name)) if not unicodedata.combining(letter))
    return sorted(re.findall(r"\w+", re.sub("['’]", "", "".join(letters))))


def spelling_clues(identity: Identity) -> set[str]:
    """Two names share one of these if they differ by a single slip. A name with digits is an id, and has none."""
    clues: set[str] = set()
    for name in identity.people:
        if len(name) > _LONGEST_COMPARED or any(map(str.isdigit, name)):
            continue
        words = plain_words(name)
        variants = [words]
        for w, word in enumerate(words):
            shortened = [word[:i] + word[i + 1 :] for i in range(len(word))] if len(word) >= _SHORTEST_MISSPELT else []
            variants += [[*words[:w], shorter, *words[w + 1 :]] for shorter in shortened]
        clues.update(Clue.SPELLING.of(" ".join(sorted(variant))) for variant in variants if variant)
    return clues


def row_clue(arrival: Arrival) -> str | None:
    """What is left of a dated row if its name is rewritten altogether."""
    if arrival.day is None:
        return None
    return f"{Clue.ROW}{arrival.day} {arrival.facts or arrival.ranking}"
