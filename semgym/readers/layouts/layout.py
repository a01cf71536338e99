"""Decides, once and for the whole table, what each column holds. Options win, and then titles and contents together."""

from dataclasses import dataclass, replace
from typing import Any

from semgym.errors import InputError, fold
from semgym.market.rankings import Names
from semgym.readers import vocabulary as vocab
from semgym.readers.cells.stays import unit_in_title
from semgym.readers.cells.titles import choice_number
from semgym.readers.formats.sheet import Row, Sheet
from semgym.readers.layouts.forms import Form, PreferenceColumns
from semgym.readers.layouts.grids import claim_grid, find_grid
from semgym.readers.layouts.long_tables import find_long_table
from semgym.readers.layouts.ranking_columns import find_rankings_or_choices
from semgym.readers.options import FORM_OPTIONS, NONE, ReadOptions, as_list
from semgym.readers.roles.columns import Columns
from semgym.readers.roles.facts import find_fact_columns
from semgym.readers.roles.header import split_header
from semgym.readers.roles.people import find_count, find_date, find_names, first_name_titles
from semgym.readers.rules.rule import SIZE
from semgym.readers.rules.rulebook import Rulebook

_FORM_DESCRIPTIONS = {
    Form.RANKING: "rankings",
    Form.CHOICES: "choices, best first",
    Form.GRID: "an answer for each object",
    Form.LONG: "one object to a row",
    Form.UNSTATED: "",
}


@dataclass(frozen=True)
class Layout:
    """The role of each column, by number. A role that the table lacks is None or empty."""

    columns: Columns  # the table itself
    options: ReadOptions  # the options that were given, and those that the market remembered
    preferences: PreferenceColumns  # the preferences, and their form
    name_columns: list[int]  # the person's name, which is joined from several columns if need be
    date_column: int | None  # the date of arrival
    count_column: int | None  # how many agents a row stands for
    stay_column: int | None  # the length of a stay, or the date of leaving
    value_column: int | None  # what her placement is worth
    household_column: int | None  # the value that the members of a household share
    placed_column: int | None  # the object that she is in already
    fact_columns: dict[str, int] | None  # the columns that rules compare, by folded title. None if no rules apply.
    unused: list[int]  # the columns that were ignored or have no role

    def describe(self) -> str:
        roles = {
            "names": self.name_columns,
            "dates of arrival": _if_present(self.date_column),
            "households": _if_present(self.household_column),
            "facts for the rules": list((self.fact_columns or {}).values()),
            "placed already in": _if_present(self.placed_column),
            "counts of agents": _if_present(self.count_column),
            "stays": _if_present(self.stay_column),
            "values": _if_present(self.value_column),
            _FORM_DESCRIPTIONS[self.preferences.form]: self.preferences.columns,
            "its rank or score": _if_present(self.preferences.rank_column),
            "not used": self.unused,
        }
        return "; ".join(f"{role}: {self.columns.quoted(found, ', ')}" for role, found in roles.items() if found) + "."

    def as_options(self) -> ReadOptions:
        """The options that read another file of this kind the same way. Grids and choices may grow, so aren't fixed."""
        roles = {"date_column": self.date_column, "count_column": self.count_column}
        if self.preferences.form == Form.RANKING:
            roles["ranking_column"] = self.preferences.columns[0]
        elif self.preferences.form == Form.LONG:
            roles["option_column"] = self.preferences.columns[0]
            roles["rank_column"] = self.preferences.rank_column

        titles = self.columns.titles
        fixed: dict[str, Any] = {
            option: titles[c] for option, c in roles.items() if c is not None and self._has_own_title(c)
        }
        if self.name_columns and all(map(self._has_own_title, self.name_columns)):
            fixed["id_column"] = [titles[c] for c in self.name_columns]
        return replace(self.options, **fixed)

    def _has_own_title(self, c: int) -> bool:
        title = self.columns.titles[c]
        return bool(title) and self.columns.titles.count(title) == 1


def _if_present(column: int | None) -> list[int]:
    return [] if column is None else [column]


def find_layout(
    sheet: Sheet, object_names: Names | None, given: ReadOptions, remembered: ReadOptions, rules: Rulebook | None
) -> Layout:
    """The table's layout under the options that were ``given``, and those that the market ``remembered``."""
    rule_titles = [rule.fact for rule in rules.rules] if rules else []
    header, body = split_header(sheet, object_names, given.recalling(remembered, []), rule_titles)
    columns = Columns(sheet, header, body, object_names)
    options = _options_for(header, given, remembered)

    # The columns that options name are claimed first.
    ignored = columns.ignore(options.ignore)
    household_column = _household_column(columns, options, remembered)
    name_columns = columns.claim_titled(options.id_column)
    date_column = _claim_one(columns, options.date_column)
    count_column = _claim_one(columns, options.count_column)
    stay_column = _claim_one(columns, options.stay_column)
    value_column = _claim_one(columns, options.value_column)
    placed_column = _claim_one(columns, options.placed_column)
    preferences = _given_preferences(columns, options)

    # Somebody who is placed already needs no ranking, and so no facts.
    all_are_placed = placed_column is not None and all(row.at(placed_column) for row in body)
    fact_columns = None
    if rules and not (all_are_placed and set(rule_titles) - {SIZE, *map(fold, header.cells)}):
        fact_columns = find_fact_columns(columns, rules, options, household_column is not None)
        columns.claim(fact_columns.values())
    if rules or all_are_placed:
        preferences = preferences or _titled_preferences(columns)

    # Each other role is looked for among the columns that the roles before it have left.
    if not options.date_column:
        date_column = find_date(columns)
    preferences = preferences or find_rankings_or_choices(columns)
    if not options.id_column:
        name_columns = find_names(columns, may_be_grid=preferences is None)
    if not options.count_column:
        count_column = find_count(columns, name_columns, is_dated=date_column is not None)

    # Now that the names are known, a column of objects may turn out to be part of a long table.
    if preferences is None or preferences.form != Form.UNSTATED:
        preferences = find_long_table(columns, preferences, name_columns, date_column, options) or preferences
    preferences = preferences or find_grid(columns, options)

    if not columns.has_header and preferences.form == Form.CHOICES and not options.choice_column:
        _warn_if_names_follow(sheet, name_columns, preferences.columns)
    if not options.stay_column:
        _hint_at_stays(columns)

    if household_column is not None and count_column is not None:
        raise columns.error("a row in a household is one person, so it can't have a count. Pass --count-column none.")

    return Layout(
        columns=columns,
        options=options,
        preferences=preferences,
        name_columns=name_columns,
        date_column=date_column,
        count_column=count_column,
        stay_column=stay_column,
        value_column=value_column,
        household_column=household_column,
        placed_column=placed_column,
        fact_columns=fact_columns,
        unused=sorted(c for c in columns.unclaimed + ignored if c != household_column),
    )


def _household_column(columns: Columns, options: ReadOptions, remembered: ReadOptions) -> int | None:
    """Claim the column of households, unless it holds surnames or names, which are then part of the names too."""
    found = columns.titled(options.household_column)
    if not found:
        if not options.household_column and remembered.household_column not in (None, NONE):
            columns.sheet.warn(
                f"has no column {remembered.household_column!r}, so everybody comes alone and siblings may be split. "
                "Name the column of households with --household-column, or pass --household-column none."
            )
        return None

    title = columns.titles[found[0]]
    is_surname = vocab.SURNAME.is_all_of(title) and vocab.NAME.is_in(title)
    if not is_surname and fold(title) not in map(fold, as_list(options.id_column)):
        columns.claim(found)
    return found[0]


def _titled_preferences(columns: Columns) -> PreferenceColumns:
    """The preferences of a table that needn't have any. Only a title such as "first choice" shows that it does."""
    titled = [
        c for c in columns.unclaimed if vocab.RANKING.is_all_of(columns.titles[c]) or choice_number(columns.titles[c])
    ]
    found = find_rankings_or_choices(columns) if any(map(columns.holds_objects, titled)) else None
    return found or PreferenceColumns(Form.UNSTATED, [])


def _options_for(header: Row, given: ReadOptions, remembered: ReadOptions) -> ReadOptions:
    """The given options, and the remembered options that fit this header."""
    labels = [title or f"column {c + 1}" for c, title in enumerate(header.cells)]
    options = given.recalling(remembered, [*header.cells, *labels])

    # A market that remembers a column of stays but no unit read that column as periods, unless the title had one.
    if options.stay_column and options.stay_column == remembered.stay_column and not options.stay_unit:
        options = replace(options, stay_unit=unit_in_title(options.stay_column) or "periods")

    # A remembered first name is only half a name in a file that has surnames too.
    others = set(header.cells) - {*options.ignored, options.household_column or ""}
    has_surnames = any(vocab.SURNAME.is_all_of(title) for title in others)
    only_first_names = all(first_name_titles([title]) for title in as_list(options.id_column))
    if has_surnames and only_first_names and not given.id_column:
        return replace(options, id_column=None)
    return options


def _claim_one(columns: Columns, title: str | None) -> int | None:
    claimed = columns.claim_titled(title)
    return claimed[0] if claimed else None


def _given_preferences(columns: Columns, options: ReadOptions) -> PreferenceColumns | None:
    """Claim the columns of preferences that an option names, if any does."""
    given = [option for option in FORM_OPTIONS if getattr(options, option) and getattr(options, option) != NONE]
    if not given:
        return None
    if len(given) > 1:
        flags = " and ".join("--" + option.replace("_", "-") for option in given)
        raise InputError(f"{flags} describe different layouts. Give one of them.")

    claimed = columns.claim_titled(getattr(options, given[0]))
    if options.score_column:
        return claim_grid(columns, claimed)
    if options.ranking_column:
        return PreferenceColumns(Form.RANKING, claimed)
    if options.choice_column:
        return PreferenceColumns(Form.CHOICES, claimed)
    return PreferenceColumns(Form.LONG, claimed)


def _warn_if_names_follow(sheet: Sheet, name_columns: list[int], choices: list[int]) -> None:
    """Names after the choices suggest that the whole row runs backwards."""
    if name_columns and name_columns[0] > choices[0]:
        sheet.warn(
            "with no header, choices are read from left to right, though the names come later, so the rows may run "
            "backwards. Name each choice in order with --choice-column."
        )


def _hint_at_stays(columns: Columns) -> None:
    for c in columns.unclaimed:
        title = columns.titles[c]
        if vocab.STAY.is_in(title) or vocab.words(title) == "duration":
            columns.sheet.note(
                f"{title!r} looks like stays. To free each unit when its stay ends, pass --stay-column {title!r}."
            )
