"""Finds the columns that say who arrived, when, and how many."""

import difflib

from semgym.errors import fold
from semgym.readers import titles as t
from semgym.readers.columns import Columns
from semgym.readers.dates import readings


def find_date(columns: Columns) -> int | None:
    """The column of arrival dates. Births, discharges and reviews are dates too, but no arrivals."""

    def is_dated(c: int) -> bool:
        title = columns.titles[c]
        if t.words(title) in ("date", "arrival date", "date of arrival"):  # so that bad dates there are reported
            return bool(columns.sample(c))
        is_titled = "date" in t.words(title).split() or t.ARRIVAL.is_in(title) or t.BARE_DATE.is_all_of(title)
        return columns.holds_dates(c) and (is_titled or columns.says(c, t.STAMP) or not columns.is_numeric(c))

    dated = [c for c in columns.others() if not columns.says(c, t.OTHER_DATE) and is_dated(c)]
    arrivals = [c for c in dated if columns.says(c, t.ARRIVAL)]
    bare = [c for c in dated if t.BARE_DATE.is_all_of(columns.titles[c])]
    stamps = [c for c in dated if columns.says(c, t.STAMP)]
    likeliest = arrivals + bare or stamps or dated
    if len(likeliest) > 1 and _agree(columns, likeliest, 0.8 if likeliest is stamps else 1):
        likeliest = likeliest[:1]
    chosen = columns.take_one(likeliest, "the date of arrival", "--date-column")
    if chosen is not None and likeliest is dated and columns.titles[chosen]:
        title = columns.titles[chosen]
        columns.sheet.warn(
            f"{title!r} is read as the date of arrival. Settle it with --date-column {title!r} or --date-column none."
        )
    return chosen


def _agree(columns: Columns, dated: list[int], share: float) -> bool:
    """Whether the columns give the same days, as the start and the end of filling in a form nearly always do."""
    rows = columns.sampled_rows[:50]
    same = sum(all(readings(row.at(c)) == readings(row.at(dated[0])) for c in dated) for row in rows)
    return same >= share * len(rows)


def find_count(columns: Columns, name: list[int]) -> int | None:
    counts = [c for c in columns.others() if t.COUNT.is_all_of(columns.titles[c]) and columns.is_numeric(c)]
    chosen = columns.take_one(counts, "the row's count", "--count-column")
    if chosen is not None and any(columns.says(c, t.PERSON, t.NAME) for c in name):
        title = columns.titles[chosen]
        columns.sheet.warn(
            f"each row has a name, yet stands for as many agents as {title!r} says. "
            f"Settle it with --count-column {title!r} or --count-column none."
        )
    return chosen


def find_names(columns: Columns, may_be_grid: bool) -> list[int]:
    """One column, or a first name and a surname, since half a name would take two people for one."""
    if may_be_grid:
        _drop_index(columns)
    filled = [c for c in columns.others() if columns.sample(c) and not columns.says(c, t.REMARK)]
    filled = [c for c in filled if columns.is_numeric(c) or not (columns.holds_answers(c) or columns.holds_dates(c))]
    own = [c for c in filled if not columns.says(c, t.SOMEBODY_ELSE)]
    given = [c for c in own if t.GIVEN_NAME.is_all_of(columns.titles[c])]
    surnames = [c for c in own if t.SURNAME.is_all_of(columns.titles[c])]
    given = given or [c for c in own if t.words(columns.titles[c]) == "name"]
    if given and surnames:
        parts = (columns.take_one(part, "the names", "--id-column") for part in (given, surnames))
        return [c for c in parts if c is not None]
    strength = {c: _strength(columns, c) for c in filled}
    best = max(strength.values(), default=0)
    if best == 0:
        return columns.take(_numbered_people(columns, filled, may_be_grid))
    rivals = [c for c in filled if strength[c] == best]
    rivals = [c for c in rivals if not columns.repeats([c])] or rivals
    rivals = [c for c in rivals if not columns.says(c, t.WISH)] or rivals  # such as "preferred name"
    if len(rivals) > 1 and columns.titles[rivals[0]]:
        columns.sheet.warn(
            f"{columns.quoted(rivals)} could each hold the names, and the first is used. Settle it with --id-column."
        )
    return columns.take(rivals[:1])


def _strength(columns: Columns, c: int) -> int:
    """How strongly a column claims to name the arrivals."""
    title = columns.titles[c]
    is_text = not columns.is_numeric(c)
    is_labelled = columns.says(c, t.NAME, t.IDENTIFIER)
    if is_text and columns.says(c, t.SOMEBODY_ELSE):
        return 1
    if columns.says(c, t.ATTRIBUTE, t.SOMEBODY_ELSE) or (t.OBJECT.is_in(title) and not t.PERSON.is_in(title)):
        return 1 * is_text
    if is_text and (t.NAME.is_in(title) or t.PERSON.is_all_of(title)):
        return 6
    if t.PERSON.is_all_of(title) or (is_labelled and t.PERSON.is_in(title)):
        return 5
    if is_labelled and (is_text or t.IDENTIFIER.is_all_of(title) or t.words(title).endswith(" id")):
        return 4
    if is_text:
        return 3 if columns.says(c, t.EMAIL, t.PERSON) else 2
    return 0


def _drop_index(columns: Columns) -> None:
    """A data frame's index isn't an object. It names the rows only if nothing else does."""
    for c in columns.others()[:1]:
        is_untitled = t.words(columns.titles[c]) in ("", "unnamed 0", "index") and any(columns.titles)
        has_rival = any(_strength(columns, other) for other in columns.others()[1:] if columns.sample(other))
        if is_untitled and has_rival and _counts_the_rows(columns, c):
            columns.take([c])
            columns.sheet.note(f"column {c + 1} only numbers the rows, and isn't used.")


def _counts_the_rows(columns: Columns, c: int) -> bool:
    cells = [row.at(c) for row in columns.body[:1000]]
    return any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))


def _numbered_people(columns: Columns, numeric: list[int], may_be_grid: bool) -> list[int]:
    """The first column of numbers, if they are ids that no title announces."""
    if not numeric or columns.repeats(numeric[:1]) or columns.says(numeric[0], t.ATTRIBUTE, t.COUNT, t.WISH):
        return []
    first = numeric[0]
    title = columns.title(numeric[0])
    if not may_be_grid or (not columns.titles[first] and any(columns.titles)):
        return [first]
    if columns.names is not None and not any(columns.titles):
        return [first] if len(columns.free) > len(columns.names.names) else []
    if columns.names is not None:
        absent = [fold(name) for name in columns.names.names if fold(name) not in map(fold, columns.titles)]
        is_in_grid = difflib.get_close_matches(fold(title), absent) or t.question_and_option(title)
        return [] if is_in_grid else [first]
    if t.question_and_option(title) or any(map(t.question_and_option, columns.titles)):
        return [] if t.question_and_option(title) else [first]
    raise columns.question(
        f"{title!r} could hold names or scores. Say which with --id-column {title!r} or --id-column none."
    )
