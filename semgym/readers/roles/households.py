"""Turns the rows of siblings into one arrival, and ranks the objects for each arrival by the market's rules."""

from collections.abc import Sequence
from datetime import date
from itertools import chain
from typing import Any

from semgym.errors import fold
from semgym.market.rankings import Ranking, canonical, plain_id
from semgym.readers.formats.sheet import Sheet
from semgym.readers.profile import WANTS_NOTHING, PreferenceProfile, Preview
from semgym.readers.rules.rule import SIZE
from semgym.readers.rules.rulebook import Member, Rulebook
from semgym.readers.rules.values import as_text, is_blank

_NO_HOUSEHOLD = ("none", "no", "0", "false")
_MOST_EXPLAINED = 3  # of the arrivals whom no object suits


def join_households(sheet: Sheet, profile: PreferenceProfile, cells: list[str]) -> PreferenceProfile:
    """The profile with one row for each household. ``cells`` holds each row's cell in the household column."""
    codes = ["" if is_blank(cell) or fold(cell) in _NO_HOUSEHOLD else plain_id(cell) for cell in cells]
    groups = _rows_by_household(sheet, profile, codes)
    members = profile.members or [(Member(profile.name_of(row), {}),) for row in range(len(codes))]

    # A household has its first row's line and count.
    joined = profile.select([rows[0] for rows in groups])
    joined.households = [codes[rows[0]] for rows in groups]
    joined.members = [tuple(member for row in rows for member in members[row]) for rows in groups]
    joined.rankings = [_common_ranking([profile.rankings[row] for row in rows]) for rows in groups]
    if profile.wishes:
        joined.wishes = [
            ranking if any(profile.wishes[row] for row in rows) else None
            for rows, ranking in zip(groups, joined.rankings)
        ]
    for title, own_codes in profile.code_cells.items():
        joined.member_codes[title] = [[own_codes[row] for row in rows] for rows in groups]
    if profile.names:
        joined.names = [household_name([profile.names[row] for row in rows]) for rows in groups]
    if profile.dates:
        firsts = profile.select([min(rows, key=profile.dates.__getitem__) for rows in groups])
        joined.dates, joined.times = firsts.dates, firsts.times
    if profile.values:
        joined.values = [sum(profile.values[row] for row in rows) for rows in groups]
    if profile.stays:
        values = [_longest_stay([profile.stays.values[row] for row in rows]) for rows in groups]
        joined.stays = profile.stays._replace(values=values)
    if profile.placed_in:
        joined.placed_in = [
            _common_object(sheet, profile, [profile.placed_in[row] for row in rows], rows) for rows in groups
        ]

    _note_households(sheet, profile, [rows for rows in groups if len(rows) > 1])
    return joined


def _rows_by_household(sheet: Sheet, profile: PreferenceProfile, codes: list[str]) -> list[list[int]]:
    """Each household's rows. A household in which somebody has rows on several dates came once on each date."""
    by_code: dict[str | int, list[int]] = {}
    for row, code in enumerate(codes):
        by_code.setdefault(fold(code) or row, []).append(row)

    groups: list[list[int]] = []
    for rows in by_code.values():
        visits: dict[date | None, list[int]] = {}
        came_again = _repeated_row(profile, rows) is not None
        for row in rows:
            visits.setdefault(profile.dates[row] if came_again and profile.dates else None, []).append(row)
        groups += visits.values()

    for rows in groups:
        if (repeat := _repeated_row(profile, rows)) is not None:
            raise sheet.error(
                profile.lines[repeat],
                f"{profile.name_of(repeat)!r} is in the household {codes[repeat]!r} twice. Delete one row, "
                "pass --keep-latest to keep the later row, or name the column of the members' names with --id-column.",
            )
    return sorted(groups)


def _repeated_row(profile: PreferenceProfile, rows: list[int]) -> int | None:
    """The first of the rows whose name an earlier row has."""
    seen = set()
    for row in rows:
        name = fold(profile.name_of(row))
        if name in seen:
            return row
        seen.add(name)
    return None


def household_name(names: Sequence[str]) -> str:
    """The names as in ``Flo, Gus and Hal``. A household with a nameless member has no name."""
    *others, last = names
    if not all(names):
        return ""
    return f"{', '.join(others)} and {last}" if others else last


def _common_ranking(rankings: list[Ranking]) -> Ranking:
    """The objects that all the members accept, best first for whoever likes them least.

    A member who states nothing goes with the others.
    """
    stated = list(dict.fromkeys(ranking for ranking in rankings if ranking != WANTS_NOTHING))
    if len(stated) < 2:
        return stated[0] if stated else WANTS_NOTHING

    ranks = [{x: rank for rank, tied in enumerate(ranking) for x in tied} for ranking in stated]
    classes: dict[tuple[int, ...], list[int]] = {}
    for x in ranks[0]:
        if all(x in own for own in ranks):
            worst_first = tuple(sorted((own[x] for own in ranks), reverse=True))
            classes.setdefault(worst_first, []).append(x)
    return canonical(classes[key] for key in sorted(classes))


def _longest_stay(values: list[Any]) -> float | date | None:
    """A household keeps its unit until its last member leaves."""
    return None if None in values else max(values)


def _common_object(sheet: Sheet, profile: PreferenceProfile, objects: list[int | None], rows: list[int]) -> int | None:
    placed = {x for x in objects if x is not None}
    if len(placed) > 1:
        names = " and ".join(repr(profile.objects[x]) for x in sorted(placed))
        raise sheet.error(
            profile.lines[rows[0]], f"this household is placed in both {names}. Give each part a household of its own."
        )
    return next(iter(placed), None)


def _note_households(sheet: Sheet, profile: PreferenceProfile, groups: list[list[int]]) -> None:
    if not groups:
        return
    sheet.note(
        f"households of several people: {len(groups):,}. A household takes one unit, so a capacity counts households, "
        "and any spare beds in that unit stay unused."
    )

    for rows in groups:
        if profile.dates and len({profile.dates[row] for row in rows}) > 1:
            sheet.note(f"a household with several dates, as on line {profile.lines[rows[0]]}, arrives on its first.")
            break
    if any(len({profile.rankings[row] for row in rows} - {WANTS_NOTHING}) > 1 for rows in groups):
        sheet.note("where members' rankings differ, the household wants only the objects that all of them accept.")


def rank_by_rules(sheet: Sheet, profile: PreferenceProfile, rules: Rulebook) -> None:
    """Replace the profile's rankings by those that the rules give."""
    profile.members = [_with_size(members) for members in profile.members or []]

    # Many households are alike, so each distinct set of facts is ranked once.
    ranking_of: dict[tuple[object, ...], Ranking] = {}
    for row, (members, wishes) in enumerate(zip(profile.members, profile.wishes or [])):
        key = (wishes, *map(as_text, chain.from_iterable(member.facts.values() for member in members)))
        if key not in ranking_of:
            ranking_of[key] = rules.ranking(members, wishes)
        profile.rankings[row] = ranking_of[key]

    unsuited = [row for row, ranking in enumerate(profile.rankings) if ranking == WANTS_NOTHING]
    for row in unsuited[:_MOST_EXPLAINED]:
        reasons = rules.why_not(profile.members[row], range(len(rules.objects)))
        sheet.notes.append(Preview(" ".join([f"No object suits {profile.name_of(row)}.", *map("{}.".format, reasons)])))


def _with_size(members: tuple[Member, ...]) -> tuple[Member, ...]:
    """The members with the household's size among their facts, unless the table has a column for it."""
    return tuple(member._replace(facts={SIZE: len(members), **member.facts}) for member in members)
