"""One rule: how it is written, when it holds, and how a breach is explained. No rule is ever run as code."""

import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from semgym.errors import InputError, fold, is_text
from semgym.readers.rules.values import Value, as_text, comparable, is_blank, is_no_limit, items

SIZE = "size"  # stands for the number of people in a household, in place of a column

_COMPARISONS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_OTHER_SPELLINGS = {"==": "=", "<>": "!=", "≠": "!=", "≤": "<=", "≥": ">="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}

_QUOTED = re.compile(r""""[^"]*"|`[^`]*`|(?<!\w)'[^']*'(?!\w)""")
_SIGNS = re.compile(r"[<>=!≠≤≥]+")
_IN = re.compile(r"(?<=\s)in(?=\s)", re.IGNORECASE)
_HOW_TO_WRITE = (
    "A rule is a column of the people's table, one of =, !=, <, <=, >, >= and in, and a column of the supply, "
    "like 'age <= oldest'."
)


class Rule(NamedTuple):
    """A comparison of one column of the people's table with one column of the supply."""

    text: str  # the rule as it was written
    fact: str  # the folded title of the person's column
    operator: str  # a key of ``_COMPARISONS``, or "in"
    attribute: str  # the folded title of the object's column

    @property
    def compares_numbers(self) -> bool:
        return self.operator in _MIRRORED

    def mirrored(self) -> str:
        """The rule with its two columns swapped."""
        return f"{self.attribute} {_MIRRORED.get(self.operator, self.operator)} {self.fact}"

    def holds(self, fact: Value, attribute: Value, if_blank: bool) -> bool:
        """Whether a person's ``fact`` suits an object's ``attribute``. ``if_blank`` is the answer for a blank fact."""
        if self.operator == "in":
            return not _missing_items(fact, attribute)
        if is_no_limit(attribute):
            return True
        if is_blank(fact):
            return if_blank
        return _COMPARISONS[self.operator](comparable(fact), comparable(attribute))

    def breach(self, name: str, fact: Value, attribute: Value) -> str:
        """Why the rule fails for the person called ``name``, as in "Flo is 16, and its oldest is 12"."""
        if self.operator == "in":
            missing = ", ".join(_missing_items(fact, attribute))
            return (
                f"{name} has {missing} under {self.fact}, and its {self.attribute} {_verb(self.attribute, 'lack')} that"
            )

        if is_blank(fact):
            about_person = f"{name}'s {self.fact} {_verb(self.fact, 'be')} blank"
        elif self.fact == "age":
            about_person = f"{name} is {as_text(fact)}"
        elif self.fact == SIZE:
            about_person = f"the household's size is {as_text(fact)}"
        else:
            about_person = f"{name}'s {self.fact} {_verb(self.fact, 'be')} {as_text(fact)}"
        return f"{about_person}, and its {self.attribute} {_verb(self.attribute, 'be')} {as_text(attribute)}"


def _missing_items(wanted: Value, offered: Value) -> list[str]:
    on_offer = set(map(comparable, items(offered)))
    return [item for item in items(wanted) if comparable(item) not in on_offer]


def _verb(title: str, verb: str) -> str:
    """The form of the verb that agrees with a column's title, which is taken for a plural if it ends like one."""
    is_plural = title.endswith("s") and not title.endswith(("ss", "us", "is"))
    if verb == "be":
        return "are" if is_plural else "is"
    return verb if is_plural else f"{verb}s"


def parse_rule(text: Any) -> Rule:
    """Read a rule such as ``age <= oldest``. A title that holds an operator stands in quotes."""
    if not is_text(text):
        raise InputError(f"a rule is text, not {text!r}. {_HOW_TO_WRITE}")

    # Quoted titles are masked while the operator is looked for. The word "in" counts only if there is no sign.
    masked = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), text)
    found = list(_SIGNS.finditer(masked)) or list(_IN.finditer(masked))
    if not found:
        raise InputError(f"the rule {text!r} has no operator. {_HOW_TO_WRITE}")
    if len(found) > 1:
        raise InputError(
            f"the rule {text!r} has {len(found)} operators. Give each comparison as a rule of its own, "
            "and put double quotes round a title that holds an operator."
        )

    (sign,) = found
    spelling = _OTHER_SPELLINGS.get(sign[0], sign[0].lower())
    if spelling not in (*_COMPARISONS, "in"):
        raise InputError(f"the rule {text!r} has the unknown operator {sign[0]!r}. {_HOW_TO_WRITE}")

    fact = _title(text[: sign.start()])
    attribute = _title(text[sign.end() :])
    if not (fact and attribute):
        raise InputError(f"the rule {text!r} needs a column on each side of {sign[0]!r}. {_HOW_TO_WRITE}")
    return Rule(text.strip(), fact, spelling, attribute)


def _title(side: str) -> str:
    side = side.strip()
    return fold(side[1:-1] if _QUOTED.fullmatch(side) else side)
