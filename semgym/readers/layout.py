"""Works out a table of preferences: where its header is, and what each column holds."""

import difflib
import re
from dataclasses import dataclass, field
from statistics import median

from semgym.errors import fold, suggest
from semgym.market.rankings import Names
from semgym.readers.dates import readings
from semgym.readers.numbers import MISSING, is_number
from semgym.readers.options import ReadOptions
from semgym.readers.sheet import Row, Sheet

_RANKING = re.compile(r"(\w+ )?(preferences?|prefs?|rankings?|choices|preference (order|list))")
_DATE = re.compile(r"(.* )?date( .*)?|day|arrival|arrived( on| at)?|(arrival )?time|timestamp|datetime|when")
_COUNT = re.compile(r"count|voters|frequency|number of \w+")
_ID = re.compile(r"\b(id|name|child|student|agent|patient|applicant|person|client|case|who|row|index|unnamed|no)\b|^$")
_STAY = re.compile(
    r"\b(nights|days|weeks|stay|los|duration|length|discharged?|depart(ed|ure)|left|leaving|check ?out|exit)\b"
)
_GIVEN_NAME = re.compile(r"(.* )?(first ?name|given names?|forename)")
_SURNAME = re.compile(r"(.* )?(last ?name|family name|surname)")
_ORDER = re.compile(r"[^<]*\w ?> ?\w[^<]*")
_ORDINALS = ("first", "second", "third", "fourth", "fifth", "sixth", "seventh", "eighth", "ninth", "tenth")


@dataclass
class Layout:
    """Columns by number. Exactly one of ``ranking``, ``choices`` and ``scores`` is filled."""

    header: Row
    body: list[Row]
    name: int | None = None
    surname: int | None = None  # where names stand in two columns
    date: int | None = None
    count: int | None = None
    stay: int | None = None
    ranking: int | None = None
    choices: list[int] = field(default_factory=list)  # best first
    scores: list[int] = field(default_factory=list)


def _words(title: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z0-9])", " ", title))))


def _choice_number(title: str) -> int | None:
    words, noun = _words(title), "(?:choice|preference|pref|pick|rank)"
    found = re.fullmatch(
        rf"{noun} (?:no )?([0-9]{{1,4}})|([0-9]{{1,4}})(?:(?:st|nd|rd|th)(?: ?{noun})?| {noun})", words
    )
    if found:
        return int(found[1] or found[2])
    ordinal = re.sub(rf" ?{noun}$", "", words)
    return _ORDINALS.index(ordinal) + 1 if ordinal in _ORDINALS else None


def _find_header(sheet: Sheet, names: Names | None, options: ReadOptions) -> int:
    top = sheet.rows[:50]
    usual = median(sum(map(bool, row.cells)) for row in sheet.rows[-50:])
    wide = [(i, row) for i, row in enumerate(top) if sum(map(bool, row.cells)) >= min(2, usual)]
    for i, row in wide:
        titles = [cell for cell in row.cells if cell and not (names and names.get(cell) is not None)]
        if any(
            _RANKING.fullmatch(_words(title))
            or _choice_number(title)
            or fold(title) == fold(options.ranking_column or "")
            for title in titles
        ):
            return i
    for i, row in wide:  # a header of objects, above numbers
        below = sheet.rows[i + 1 : i + 50]
        scores = [cell for cell in below[0].cells[1:] if cell] if below else []
        if below and len(row.cells) >= median(len(other.cells) for other in below):
            known = names and sum(names.get(cell) is not None for cell in row.cells) >= min(2, len(names.names))
            if known or not scores or any(map(is_number, scores)) or any(">" in cell for cell in scores):
                return i
    return wide[0][0] if wide else 0


class _Columns:
    """The columns that have no role yet."""

    def __init__(self, sheet: Sheet, header: Row, body: list[Row], names: Names | None) -> None:
        self.sheet, self.header, self.names = sheet, header, names
        self.samples = {c: [row.at(c) for row in body[:2000] if row.at(c)] for c in range(len(header.cells))}
        self.free = [c for c, title in enumerate(header.cells) if title or any(row.at(c) for row in body)]

    def is_object(self, c: int) -> bool:
        return self.names is not None and self.names.get(self.header.cells[c]) is not None

    def is_numeric(self, c: int) -> bool:
        return all(fold(cell) in MISSING for cell in self.samples[c]) or any(map(is_number, self.samples[c]))

    def titled(self, pattern: re.Pattern[str]) -> list[int]:
        return [c for c in self.free if pattern.fullmatch(_words(self.header.cells[c])) and not self.is_object(c)]

    def called(self, title: str) -> list[int]:
        found = [c for c in self.free if fold(self.header.cells[c]) == fold(title)]
        if not found:
            raise self.sheet.error(self.header.line, f"has no column {title!r}. {suggest(title, self.header.cells)}")
        return found

    def take(self, found: list[int], what: str, option: str) -> int | None:
        if len(found) > 1:
            titles = " and ".join(repr(self.header.cells[c]) for c in found)
            raise self.sheet.error(self.header.line, f"{titles} could each hold {what}. Settle it with {option}.")
        self.free = [c for c in self.free if c not in found]
        return found[0] if found else None

    def holds_dates(self, c: int) -> bool:
        cells = self.samples[c][:20]
        return bool(cells) and all(not is_number(cell) and readings(cell) for cell in cells)

    def holds_rankings(self, c: int) -> bool:
        cells, names = self.samples[c], self.names
        if any(re.search(r"\S ?> ?\S", cell) and "<" not in cell for cell in cells):
            return True
        if names is None or not cells or any(map(is_number, cells)) or any(">" in cell for cell in cells):
            return False
        return all(names.get(name.strip()) is not None for cell in cells for name in cell.split("="))


def find_layout(sheet: Sheet, names: Names | None, options: ReadOptions) -> Layout:
    at = _find_header(sheet, names, options)
    header = sheet.rows[at]
    for row in sheet.rows[: at + 1]:
        unknown = [cell for cell in row.cells if names is None or names.get(cell) is None]
        if (row is header or len(row.cells) > 1) and any(_ORDER.fullmatch(cell) for cell in unknown):
            raise sheet.error(row.line, "holds a ranking where the header should be. Add one like 'name,preferences'.")
    layout = Layout(header, sheet.body(at))
    columns = _Columns(sheet, header, layout.body, names)
    ignored = [fold(title) for title in options.ignore]
    left_out = [c for c in columns.free if fold(header.cells[c]) in ignored]
    columns.free = [c for c in columns.free if c not in left_out]
    if options.id_column and fold(options.id_column) != "none":
        layout.name = columns.take(columns.called(options.id_column), "the names", "distinct titles")
    if options.stay_column:
        layout.stay = columns.take(columns.called(options.stay_column), "the stays", "distinct titles")
    dates = columns.called(options.date_column) if options.date_column else columns.titled(_DATE)
    if not options.date_column:  # "date of birth" is no arrival, and "day" may be an object
        dates = [c for c in dates if "birth" not in fold(header.cells[c])
                 and ("date" in fold(header.cells[c]) or any(map(readings, columns.samples[c][:20])))]  # fmt: skip
        dates = dates or [c for c in columns.free if columns.holds_dates(c) and "birth" not in fold(header.cells[c])]
    layout.date = columns.take(dates, "the date of arrival", "--date-column or --ignore")
    layout.count = columns.take(columns.titled(_COUNT), "the row's count", "--ignore")
    _find_preferences(layout, columns, options)
    unused = [header.cells[c] or f"column {c + 1}" for c in sorted(columns.free + left_out)]
    if unused:
        sheet.note(f"columns not used: {', '.join(map(repr, unused))}.")
    for title in unused if layout.stay is None else ():
        if _STAY.search(_words(title)) and fold(title) not in ignored:
            sheet.note(
                f"{title!r} looks like stays. To free each unit when its stay ends, pass --stay-column {title!r}."
            )
    return layout


def _find_preferences(layout: Layout, columns: _Columns, options: ReadOptions) -> None:
    titles, sheet = layout.header.cells, columns.sheet
    numbered = sorted((n, c) for c in columns.free if not columns.is_object(c) and (n := _choice_number(titles[c])))
    if options.ranking_column:
        layout.ranking = columns.take(columns.called(options.ranking_column), "the ranking", "distinct titles")
    elif numbered:
        for expected, (number, c) in enumerate(numbered, 1):
            if number != expected:
                raise sheet.error(
                    layout.header.line, f"{titles[c]!r} stands where choice {expected} should. Renumber them."
                )
        layout.choices = [c for _, c in numbered]
        columns.free = [c for c in columns.free if c not in layout.choices]
    else:
        found = columns.titled(_RANKING)
        if not found and not any(map(columns.is_object, columns.free)):
            found = [c for c in columns.free if columns.holds_rankings(c)]
        layout.ranking = columns.take(found, "the ranking", "--ranking-column")
    is_scores = layout.ranking is None and not layout.choices
    if options.id_column is None:
        layout.name = columns.take(_name_column(layout, columns, is_scores), "the names", "--id-column")
        if layout.name is not None:
            _join_names(layout, layout.name, columns)
    if is_scores:
        layout.scores = [
            c
            for c in columns.free
            if columns.is_object(c) or (columns.is_numeric(c) and (columns.samples[c] or columns.names is None))
        ]
        columns.free = [c for c in columns.free if c not in layout.scores]
        if not layout.scores:
            raise sheet.error(
                layout.header.line,
                "no column holds preferences. Give one column of scores for each object, one titled 'preferences', "
                "or columns titled 'first choice', 'second choice' and so on.",
            )


def _join_names(layout: Layout, chosen: int, columns: _Columns) -> None:
    """Half a name would take two people for one."""
    title = _words(layout.header.cells[chosen])
    if _GIVEN_NAME.fullmatch(title):
        layout.surname = columns.take(columns.titled(_SURNAME), "the surnames", "--ignore")
    elif _SURNAME.fullmatch(title) and (given := columns.titled(_GIVEN_NAME)):
        layout.surname = chosen
        layout.name = columns.take(given, "the first names", "--ignore")


def _name_column(layout: Layout, columns: _Columns, is_scores: bool) -> list[int]:
    titles = layout.header.cells
    others = [c for c in columns.free if not columns.is_object(c)]
    titled = [c for c in others if _ID.search(_words(titles[c]))]
    wordy = [c for c in others if not columns.is_numeric(c)]
    best = [c for c in titled if c in wordy] or [c for c in titled if titles[c] and "unnamed" not in fold(titles[c])]
    chosen = (best or wordy or titled)[:1]
    counters = [c for c in titled if c not in chosen and columns.samples[c] in _countings(len(columns.samples[c]))]
    for c in counters if is_scores else []:  # a data frame's index isn't an object
        columns.free.remove(c)
        columns.sheet.note(f"column {c + 1} only numbers the rows, and isn't used.")
    if chosen or not others or not is_scores:
        return chosen or others[:1]
    first, ids = others[0], columns.samples[others[0]]
    if len(set(ids)) < min(len(layout.body), 2000):
        return []
    if columns.names is None:
        raise columns.sheet.error(
            layout.header.line,
            f"{titles[first]!r} could hold names or scores. "
            f"Say which with --id-column {titles[first]!r} or --id-column none.",
        )
    absent = [fold(name) for name in columns.names.names if fold(name) not in map(fold, titles)]
    return [] if difflib.get_close_matches(fold(titles[first]), absent) else [first]


def _countings(rows: int) -> list[list[str]]:
    return [[str(number) for number in range(start, start + rows)] for start in (0, 1)]
