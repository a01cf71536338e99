"""The search terms by which a row finds the people whom it may be: names, parts of names, ids and near spellings.

A ledger's index lists each person under her terms, so that a row is compared with few people however many there are.
"""

import re
import unicodedata
from enum import StrEnum

from semgym.errors import fold
from semgym.market.rankings import plain_id
from semgym.placement.history.entries import Arrival, Identity
from semgym.placement.history.person import Person

_MOST_WORDS = 6  # a name with more words isn't taken apart
_LONGEST_COMPARED = 60  # characters of a name whose misspellings are listed
_SHORTEST_MISSPELT = 3  # letters of a word. Shorter words, as in "child A", are labels.


class Term(StrEnum):
    """The kinds of search term. Each value is a prefix in the index."""

    NAME = "="  # a whole name
    PART = "<"  # some adjacent words of a name, or the name that a row has in another column
    CODE = "#"  # an id, such as a case number
    HOUSEHOLD = "@"  # a household's code
    MEMBER = "+"  # the name of one of a household's people
    SPELLING = "~"  # a name without its accents, punctuation and order, and perhaps without one letter
    ROW = "/"  # a date of arrival with a ranking

    def of(self, text: str) -> str:
        return self.value + plain_id(fold(text))


def search_terms_of(person: Person) -> set[str]:
    """The terms that a person is listed under. A household is listed under its present members only."""
    terms = {Term.NAME.of(person.name)}.union(*map(_identity_terms, person.identities))
    terms.update(term for visit in person.visits if (term := row_term(visit.arrival)))
    if len(person.people) > 1:
        terms.update(map(Term.MEMBER.of, person.people))
        terms.update(spelling_terms(Identity(person.name, members=person.people)))
    return terms


def _identity_terms(identity: Identity) -> set[str]:
    terms = {Term.NAME.of(identity.name)}
    if not identity.members:
        terms.update(spelling_terms(identity))
    terms.update(map(Term.PART.of, name_parts(identity)))
    terms.update(Term.CODE.of(code) for _, code in identity.codes)
    if identity.household:
        terms.add(Term.HOUSEHOLD.of(identity.household))
    return terms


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


def spelling_terms(identity: Identity) -> set[str]:
    """Two names share one of these if they differ by a single slip. A name with digits is an id, and has none."""
    terms: set[str] = set()
    for name in identity.people:
        if len(name) > _LONGEST_COMPARED or any(map(str.isdigit, name)):
            continue
        words = plain_words(name)
        variants = [words]
        for w, word in enumerate(words):
            shortened = [word[:i] + word[i + 1 :] for i in range(len(word))] if len(word) >= _SHORTEST_MISSPELT else []
            variants += [[*words[:w], shorter, *words[w + 1 :]] for shorter in shortened]
        terms.update(Term.SPELLING.of(" ".join(sorted(variant))) for variant in variants if variant)
    return terms


def row_term(arrival: Arrival) -> str | None:
    """What is left of a dated row if its name is rewritten altogether."""
    if arrival.day is None:
        return None
    return f"{Term.ROW}{arrival.day} {arrival.facts or arrival.ranking}"
