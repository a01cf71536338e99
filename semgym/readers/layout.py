"""Decides, once and for the whole table, what each column holds. Options win, and then titles and contents together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from semgym.market.rankings import Names
from semgym.readers import titles as t
from semgym.readers.columns import Columns
from semgym.readers.forms import Form, Wishes
from semgym.readers.grids import find_grid
from semgym.readers.header import split_header
from semgym.readers.options import ReadOptions, several
from semgym.readers.people import find_count, find_date, find_names
from semgym.readers.sheet import Sheet
from semgym.readers.wishes import as_long_table, find_named_wishes, given_wishes

_FORMS = {
    Form.RANKING: "rankings",
    Form.CHOICES: "choices, best first",
    Form.GRID: "an answer for each object",
    Form.LONG: "one object to a row",
}


@dataclass(frozen=True)
class Layout:
    """The role of each column, by number."""

    columns: Columns
    options: ReadOptions  # those given, and those that the market remembered
    wishes: Wishes
    name: list[int]  # joined, where there are several
    date: int | None
    count: int | None
    stay: int | None
    unused: list[int]

    def describe(self) -> str:
        roles: dict[str, Sequence[int | None]] = {
            "names": self.name,
            "dates of arrival": [self.date],
            "counts of agents": [self.count],
            "stays": [self.stay],
            _FORMS[self.wishes.form]: self.wishes.columns,
            "its rank or score": [self.wishes.rank],
            "not used": self.unused,
        }
        held = {role: [c for c in found if c is not None] for role, found in roles.items()}
        return "; ".join(f"{role}: {self.columns.quoted(found, ', ')}" for role, found in held.items() if found) + "."

    def as_options(self) -> ReadOptions:
        """The options that read another file of this kind the same way. Grids and choices may grow, so aren't fixed."""
        titles = self.columns.titles
        roles = {"date_column": self.date, "count_column": self.count}
        if self.wishes.form == Form.RANKING:
            roles["ranking_column"] = self.wishes.columns[0]
        elif self.wishes.form == Form.LONG:
            roles |= {"option_column": self.wishes.columns[0], "rank_column": self.wishes.rank}

        def is_named(c: int | None) -> bool:
            return c is not None and bool(titles[c]) and titles.count(titles[c]) == 1

        found = {role: titles[c] for role, c in roles.items() if c is not None and is_named(c)}
        names = [titles[c] for c in self.name] if self.name and all(map(is_named, self.name)) else None
        return replace(self.options, **found, id_column=names or self.options.id_column)  # type: ignore[arg-type]


def find_layout(sheet: Sheet, names: Names | None, given: ReadOptions, usual: ReadOptions) -> Layout:
    """``usual`` holds the options that the market remembers."""
    header, body = split_header(sheet, names, given.recalling(usual, []))
    columns = Columns(sheet, header, body, names)
    options = given.recalling(
        usual, [*header.cells, *(f"column {c + 1}" for c, cell in enumerate(header.cells) if not cell)]
    )
    surnames = {title for title in header.cells if t.SURNAME.is_all_of(title)} - set(several(options.ignore))
    if surnames and not given.id_column and all(map(_is_a_first_name, several(options.id_column))):
        options = replace(options, id_column=None)  # the remembered column is only half a name here
    ignored = columns.ignore(options.ignore)
    name = columns.take(columns.called(options.id_column))
    date, count, stay = (
        next(iter(columns.take(columns.called(title))), None)
        for title in (options.date_column, options.count_column, options.stay_column)
    )
    wishes = given_wishes(columns, options)
    if not options.date_column:
        date = find_date(columns)
    wishes = wishes or find_named_wishes(columns)
    if not options.id_column:
        name = find_names(columns, may_be_grid=wishes is None)
    if not options.count_column:
        count = find_count(columns, name)
    wishes = as_long_table(columns, wishes, name, options) or wishes or find_grid(columns, options)
    if not any(header.cells) and wishes.form == Form.CHOICES and not options.choice_column and name > wishes.columns:
        sheet.warn(
            "with no header, choices are read from left to right, though the names come later. See --choice-column."
        )
    if not options.stay_column:
        _hint_at_stays(columns)
    return Layout(columns, options, wishes, name, date, count, stay, sorted(columns.free + ignored))


def _is_a_first_name(title: str) -> bool:
    return t.GIVEN_NAME.is_all_of(title) or t.words(title) == "name"


def _hint_at_stays(columns: Columns) -> None:
    for c in columns.free:
        title = columns.titles[c]
        if t.STAY.is_in(title) or t.words(title) == "duration":
            columns.sheet.note(
                f"{title!r} looks like stays. To free each unit when its stay ends, pass --stay-column {title!r}."
            )
