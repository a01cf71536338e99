"""Finds and claims the columns that say who arrived, when, and how many."""

import difflib
from collections.abc import Sequence
from datetime import timedelta
from enum import IntEnum

from semgym.errors import fold
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.dates import date_readings, date_under
from semgym.readers.cells.titles import grid_title
from semgym.readers.roles.columns import Columns

_ROWS_COMPARED = 50  # to tell whether two columns give the same days
_TIMESTAMPS_AGREEING = 0.8  # the start and the end of filling in a form nearly always fall on the same day
_ROWS_CHECKED_FOR_INDEX = 1000
_FEWEST_SURNAMES = 30  # in a long file, a column of surnames has at least half this many
_LONGEST_GAP = timedelta(days=730)  # between two dates of one stay. An earlier date may be a birth.


class _NameEvidence(IntEnum):
    """How strongly a column claims to name the arrivals, weakest first."""

    NONE = 0
    TEXT_ABOUT_SOMETHING_ELSE = 1  # such as "social worker" or "gender"
    TEXT = 2
    TEXT_ABOUT_THE_PERSON = 3  # such as "email"
    ROW_NUMBER = 4  # such as "row", which starts again in the next file
    IDENTIFIER = 5  # such as "case id"
    PERSONS_IDENTIFIER = 6  # such as "student number"
    NAME = 7  # such as "name" or "child"


def find_date(columns: Columns) -> int | None:
    """The column of arrival dates. Births, discharges and reviews have dates too, but aren't arrivals."""
    dated = [c for c in columns.candidates() if not columns.mentions(c, vocab.OTHER_DATE) and _is_dated(columns, c)]
    arrivals = [c for c in dated if columns.mentions(c, vocab.ARRIVAL)]
    arrivals += [c for c in dated if vocab.BARE_DATE.is_all_of(columns.titles[c])]
    timestamps = [c for c in dated if columns.mentions(c, vocab.TIMESTAMP)]

    # Columns that give the same days need no choosing between.
    likeliest = arrivals or timestamps or dated
    least_agreement = _TIMESTAMPS_AGREEING if timestamps and not arrivals else 1
    if len(likeliest) > 1 and _days_agree(columns, likeliest, least_agreement):
        return columns.claim(likeliest[:1])[0]

    if not (arrivals or timestamps):
        likeliest = _start_of_stay(columns, likeliest) or likeliest
    chosen = columns.claim_only(likeliest, "the date of arrival", "--date-column")
    if chosen is not None and not (arrivals or timestamps) and columns.titles[chosen]:
        title = columns.titles[chosen]
        columns.sheet.warn(
            f"{title!r} is read as the date of arrival. Settle it with --date-column {title!r} or --date-column none."
        )
    return chosen


def _is_dated(columns: Columns, c: int) -> bool:
    title = columns.titles[c]
    if vocab.words(title) in ("date", "arrival date", "date of arrival"):  # so that bad dates there are reported
        return bool(columns.sample(c))

    # A number could be a spreadsheet's day number, but is read as a date only under a title that says so.
    is_titled = (
        "date" in vocab.words(title).split()
        or vocab.BARE_DATE.is_all_of(title)
        or vocab.mentions(title, vocab.ARRIVAL, vocab.TIMESTAMP)
    )
    return columns.holds_dates(c) and (is_titled or not columns.holds_numbers(c))


def _start_of_stay(columns: Columns, dated: list[int]) -> list[int]:
    """Of two columns of dates, the column that is a little earlier in every row. Otherwise an empty list."""
    if len(dated) != 2:
        return []

    def precedes(start: int, end: int, order: str) -> bool:
        rows = [row for row in columns.sampled_rows if row.at(end)]
        pairs = [(date_under(row.at(start), order), date_under(row.at(end), order)) for row in rows]
        return all(first and last and timedelta(0) <= last - first <= _LONGEST_GAP for first, last in pairs)

    starts = [
        start for start, end in (dated, dated[::-1]) if precedes(start, end, "dmy") or precedes(start, end, "mdy")
    ]
    return starts if len(starts) == 1 else []


def _days_agree(columns: Columns, dated: list[int], share: float) -> bool:
    """Whether the columns give the same day in at least this share of the rows."""
    rows = columns.sampled_rows[:_ROWS_COMPARED]
    agreeing = sum(all(date_readings(row.at(c)) == date_readings(row.at(dated[0])) for c in dated) for row in rows)
    return agreeing >= share * len(rows)


def find_count(columns: Columns, name_columns: list[int], is_dated: bool) -> int | None:
    """The column that says how many agents each row stands for."""
    counts = [c for c in columns.candidates() if vocab.COUNT.is_all_of(columns.titles[c]) and columns.holds_numbers(c)]
    chosen = columns.claim_only(counts, "the row's count", "--count-column")
    if chosen is None:
        return None

    title = columns.titles[chosen]
    if is_dated and name_columns and vocab.PERSON.is_in(title):
        raise columns.error(
            f"{title!r} could be the size of a party that takes one unit, or a number of separate arrivals. Settle it "
            f"with --count-column none or --count-column {title!r}."
        )
    if any(columns.mentions(c, vocab.PERSON, vocab.NAME) for c in name_columns):
        columns.sheet.warn(
            f"each row has a name, but {title!r} is read as the number of agents in that row. Settle it with "
            f"--count-column {title!r} or --count-column none."
        )
    return chosen


def find_names(columns: Columns, may_be_grid: bool) -> list[int]:
    """The column of names, or a first name and a surname, since half a name would take two people for one."""
    if may_be_grid:
        _drop_index(columns)
    candidates = [c for c in columns.candidates() if _could_hold_names(columns, c)]
    if two_columns := _claim_first_name_and_surname(columns, candidates):
        return two_columns

    evidence = {c: _name_evidence(columns, c) for c in candidates}
    strongest = max(evidence.values(), default=_NameEvidence.NONE)
    if strongest == _NameEvidence.NONE:
        has_ids = bool(candidates) and _holds_untitled_ids(columns, candidates[0], may_be_grid)
        return columns.claim(candidates[:1]) if has_ids else []

    # A column that only happens to hold text, such as a zone, gives way to a first column that tells people apart.
    best = [c for c in candidates if evidence[c] == strongest]
    is_weak = strongest <= _NameEvidence.TEXT and all(columns.has_repeats([c]) for c in best)
    if is_weak and not may_be_grid and _could_be_ids(columns, candidates[0]):
        return columns.claim(candidates[:1])

    # Among equals, prefer a column without repeats, and then one that isn't like "preferred name".
    best = [c for c in best if not columns.has_repeats([c])] or best
    best = [c for c in best if not columns.mentions(c, vocab.PREFERENCE)] or best
    if not columns.has_header and (whole_name := _untitled_first_name_and_surname(columns, candidates)):
        return columns.claim(whole_name)
    if len(best) > 1 and columns.titles[best[0]]:
        columns.sheet.warn(
            f"{columns.quoted(best)} could each hold the names, and the first is used. Settle it with --id-column."
        )
    return columns.claim(best[:1])


def find_identifying(columns: Columns, name_columns: list[int]) -> tuple[list[int], list[int]]:
    """The columns that hold a person's name or a part of it, and the columns that hold ids such as case numbers.

    Both include columns that the names weren't read from, since a later file's names may be.
    """
    names: list[int] = []
    codes: list[int] = []
    for c in sorted({*name_columns, *columns.candidates()}):
        evidence = _name_evidence(columns, c) if _could_hold_names(columns, c) else _NameEvidence.NONE
        is_id = evidence in (_NameEvidence.IDENTIFIER, _NameEvidence.PERSONS_IDENTIFIER)
        if c in name_columns:
            (codes if is_id else names).append(c)
        elif is_id and _identifies_one_person(columns, c, name_columns):
            codes.append(c)
        elif (
            vocab.is_just(columns.titles[c], vocab.PERSON, vocab.NAME, vocab.GIVEN_NAME)
            and evidence == _NameEvidence.NAME
        ):
            names.append(c)
    return names, codes


def _identifies_one_person(columns: Columns, c: int, name_columns: list[int]) -> bool:
    """Whether an id is neither shared by many, nor a count that starts again in the next file."""
    if columns.mentions(c, vocab.NOT_PERSONAL) or _counts_the_rows(columns, c):
        return False
    pairs = {(row.at(c), *map(row.at, name_columns)) for row in columns.sampled_rows if row.at(c)}
    return 2 * len({code for code, *_ in pairs}) >= len(pairs)


def first_name_titles(titles: Sequence[str]) -> list[str]:
    """The titles that mean a first name beside a surname. A plain ``name`` counts only if no title is more exact."""
    exact = [title for title in titles if vocab.GIVEN_NAME.is_all_of(title)]
    return exact or [title for title in titles if vocab.words(title) == "name"]


def _could_hold_names(columns: Columns, c: int) -> bool:
    if not columns.sample(c) or columns.mentions(c, vocab.REMARK):
        return False
    return columns.holds_numbers(c) or not (columns.holds_answers(c) or columns.holds_dates(c))


def _claim_first_name_and_surname(columns: Columns, candidates: list[int]) -> list[int]:
    """The two columns of the person's own name, or an empty list unless both are there."""
    own = {c: columns.titles[c] for c in candidates if not columns.mentions(c, vocab.SOMEBODY_ELSE)}
    titles_of_first_names = first_name_titles(list(own.values()))
    first_names = [c for c, title in own.items() if title in titles_of_first_names]
    surnames = [c for c, title in own.items() if vocab.SURNAME.is_all_of(title)]
    if not (first_names and surnames):
        return []

    columns.claim_only(first_names, "the names", "--id-column")
    columns.claim_only(surnames, "the names", "--id-column")
    return first_names + surnames


def _untitled_first_name_and_surname(columns: Columns, candidates: list[int]) -> list[int]:
    """The first two columns of a table with no header, if both hold varied words. Otherwise an empty list."""

    def holds_names(c: int) -> bool:
        cells = columns.sample(c)
        is_varied = 2 * len(set(cells)) > min(len(cells), _FEWEST_SURNAMES)
        return is_varied and all(len(cell) > 1 and not any(map(str.isdigit, cell)) for cell in cells)

    return [0, 1] if candidates[:2] == [0, 1] and holds_names(0) and holds_names(1) else []


def _could_be_ids(columns: Columns, c: int) -> bool:
    """Whether every row has a value of its own, under a title that isn't a fact about the person."""
    is_filled = len(columns.sample(c)) == len(columns.sampled_rows)
    is_a_fact = columns.mentions(c, vocab.ATTRIBUTE, vocab.COUNT, vocab.PREFERENCE, vocab.SCORE, vocab.STAY)
    return is_filled and not is_a_fact and not columns.mentions(c, vocab.OBJECT) and not columns.has_repeats([c])


def _name_evidence(columns: Columns, c: int) -> _NameEvidence:
    title = columns.titles[c]
    is_text = not columns.holds_numbers(c)
    mentions_person = vocab.PERSON.is_in(title)
    mentions_name_or_id = vocab.mentions(title, vocab.NAME, vocab.IDENTIFIER)
    is_about_an_object = vocab.OBJECT.is_in(title) and not mentions_person

    if is_about_an_object or vocab.mentions(title, vocab.ATTRIBUTE, vocab.SOMEBODY_ELSE):
        return _NameEvidence.TEXT_ABOUT_SOMETHING_ELSE if is_text else _NameEvidence.NONE
    if is_text and (vocab.NAME.is_in(title) or vocab.PERSON.is_all_of(title)):
        return _NameEvidence.NAME
    if vocab.PERSON.is_all_of(title) or (mentions_name_or_id and mentions_person):
        return _NameEvidence.PERSONS_IDENTIFIER
    if vocab.ROW_NUMBER.is_all_of(title):
        return _NameEvidence.ROW_NUMBER
    if mentions_name_or_id and (is_text or vocab.IDENTIFIER.is_all_of(title) or vocab.words(title).endswith(" id")):
        return _NameEvidence.IDENTIFIER
    if vocab.IDENTIFIER_ENDING.is_all_of(title) and not columns.has_repeats([c]):
        return _NameEvidence.IDENTIFIER
    if is_text and (mentions_person or vocab.EMAIL.is_in(title)):
        return _NameEvidence.TEXT_ABOUT_THE_PERSON
    return _NameEvidence.TEXT if is_text else _NameEvidence.NONE


def _drop_index(columns: Columns) -> None:
    """Set aside a data frame's index, which is no object. The index stays if nothing else could name the rows."""
    if not columns.candidates():
        return
    first, *others = columns.candidates()

    is_untitled = columns.has_header and vocab.words(columns.titles[first]) in ("", "unnamed 0", "index")
    has_other_names = any(_name_evidence(columns, c) > _NameEvidence.NONE for c in others if columns.sample(c))
    if is_untitled and has_other_names and _counts_the_rows(columns, first):
        columns.claim([first])
        columns.sheet.note(f"column {first + 1} only numbers the rows, and isn't used.")


def _counts_the_rows(columns: Columns, c: int) -> bool:
    cells = [row.at(c) for row in columns.body[:_ROWS_CHECKED_FOR_INDEX]]
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _holds_untitled_ids(columns: Columns, c: int, may_be_grid: bool) -> bool:
    """Whether a column of numbers holds people's ids, though its title doesn't say so, rather than a grid's scores."""
    if columns.has_repeats([c]) or columns.mentions(c, vocab.ATTRIBUTE, vocab.COUNT, vocab.PREFERENCE):
        return False
    if not may_be_grid or (columns.has_header and not columns.titles[c]):
        return True

    # With known objects, the column holds ids unless the grid needs it for an object.
    label = columns.label(c)
    if columns.object_names is not None:
        objects = columns.object_names.names
        if not columns.has_header:
            return len(columns.unclaimed) > len(objects)
        titles = set(map(fold, columns.titles))
        without_column = [fold(name) for name in objects if fold(name) not in titles]
        return not difflib.get_close_matches(fold(label), without_column) and not grid_title(label)

    # Otherwise, only titles like "Homes [Elm]" can show which columns are the grid's.
    if any(map(grid_title, columns.titles)):
        return not grid_title(label)
    raise columns.error(
        f"{label!r} could hold names or scores. Say which with --id-column {label!r} or --id-column none."
    )
