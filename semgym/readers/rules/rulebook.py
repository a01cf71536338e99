"""A market's rules together with its objects' attributes, which rank the objects for any household."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from semgym.errors import InputError, fold, suggest
from semgym.market.market import Market
from semgym.market.rankings import Ranking, canonical
from semgym.readers.rules.rule import SIZE, Rule, parse_rule
from semgym.readers.rules.values import Facts, Value, as_text, comparable, is_no_limit

_MOST_EXPLAINED = 3  # of the objects that a household is ruled out of


class Member(NamedTuple):
    """One person of a household. Somebody who comes alone is a household of one."""

    name: str  # her own name
    facts: Facts  # her value in each column that a rule compares, including the household's size
    blanks_pass: bool = True  # whether a blank among her facts meets a requirement


def resized(members: tuple[Member, ...], old_size: int) -> tuple[Member, ...]:
    """The members of a household that has changed, with its new size wherever their facts had the old size."""
    return tuple(
        member._replace(facts={**member.facts, SIZE: len(members)}) if member.facts.get(SIZE) == old_size else member
        for member in members
    )


@dataclass(frozen=True)
class Rulebook:
    """The rules, and the attributes of the objects that they compare people with."""

    require: tuple[Rule, ...]  # an object is acceptable if all of these hold for every member of a household
    prefer: tuple[Rule, ...]  # each splits the acceptable objects in two, and the first matters most
    objects: tuple[str, ...] = ()  # the objects' names
    attributes: tuple[Facts, ...] = ()  # each object's attributes. An object that lacks one is offered to nobody.

    @classmethod
    def parse(cls, require: Iterable[Any], prefer: Iterable[Any]) -> "Rulebook":
        """The written rules, with no objects yet."""
        return cls(tuple(map(parse_rule, require)), tuple(map(parse_rule, prefer)))

    @classmethod
    def of(cls, market: Market) -> "Rulebook | None":
        """The rules that a market keeps, or None if it has none."""
        if not market.rules:
            return None
        try:
            rules = cls.parse(market.rules.get("require", ()), market.rules.get("prefer", ()))
            return rules.with_objects(market.objects, market.attributes or {})
        except InputError as error:
            raise InputError(f"the market's [rules]: {error}") from None

    @property
    def rules(self) -> tuple[Rule, ...]:
        return self.require + self.prefer

    @property
    def attribute_titles(self) -> list[str]:
        """The columns of the supply that the rules compare."""
        return list(dict.fromkeys(rule.attribute for rule in self.rules))

    def with_objects(self, objects: Sequence[str], attributes: Mapping[str, Facts]) -> "Rulebook":
        """The same rules over ``objects``, whose ``attributes`` are given by name."""
        by_object = tuple({fold(title): value for title, value in attributes.get(name, {}).items()} for name in objects)
        for name, facts in zip(objects, by_object):
            for title, value in facts.items():
                self.check_attribute(name, title, value)
        return replace(self, objects=tuple(objects), attributes=by_object)

    def check_attribute(self, name: str, title: str, value: Value) -> None:
        """Refuse a value that isn't a number where a rule needs one."""
        if is_no_limit(value) or isinstance(comparable(value), float):
            return
        for rule in self.rules:
            if rule.attribute == title and rule.compares_numbers:
                raise InputError(
                    f"{name!r} has {as_text(value)!r} under {title!r}, but the rule {rule.text!r} needs a number "
                    "there. Give a number, or a blank for no limit."
                )

    def lacking(self, x: int) -> list[str]:
        """The attributes that the rules compare and that object ``x`` hasn't been given."""
        return [title for title in self.attribute_titles if title not in self.attributes[x]]

    def unknown_attribute(self, title: str) -> str | None:
        """A sentence that says that no rule compares this attribute, or None if a rule does."""
        if title in self.attribute_titles:
            return None
        return f"no rule compares an attribute called {title!r}. {suggest(title, self.attribute_titles)}"

    def can_rank(self, members: Sequence[Member]) -> bool:
        """Whether the members have every fact that the rules compare."""
        return bool(members) and all(rule.fact in member.facts for rule in self.rules for member in members)

    def ranking(self, members: Sequence[Member], wishes: Ranking | None = None) -> Ranking:
        """The household's ranking. If it has stated ``wishes``, the rules only narrow them and break their ties."""
        if wishes is None:
            wishes = (tuple(range(len(self.objects))), ())

        def is_acceptable(x: int) -> bool:
            return not self.lacking(x) and not self.breaches(members, x)

        *wanted, tied_with_outside = (list(filter(is_acceptable, tied)) for tied in wishes)
        classes: dict[tuple[int, ...], list[int]] = {}
        for rank, tied in enumerate(wanted):
            for x in tied:
                misses = [not self._is_preferred(rule, members, x) for rule in self.prefer]
                classes.setdefault((rank, *misses), []).append(x)

        *ranked, _ = canonical(classes[key] for key in sorted(classes))
        return (*ranked, tuple(tied_with_outside))

    def _is_preferred(self, rule: Rule, members: Sequence[Member], x: int) -> bool:
        """A blank fact tells no objects apart."""
        attribute = self.attributes[x][rule.attribute]
        return all(rule.holds(member.facts[rule.fact], attribute, if_blank=True) for member in members)

    def breaches(self, members: Sequence[Member], x: int) -> list[tuple[Rule, Member]]:
        """Each requirement that object ``x`` fails, with the first member for whom it fails."""
        breaches = []
        for rule in self.require:
            attribute = self.attributes[x][rule.attribute]
            for member in members:
                if not rule.holds(member.facts[rule.fact], attribute, member.blanks_pass):
                    breaches.append((rule, member))
                    break
        return breaches

    def why_not(self, members: Sequence[Member], objects: Collection[int]) -> list[str]:
        """Why the household is ruled out of some of the ``objects``, beginning with those that fail fewest rules."""
        breaches = {x: self.breaches(members, x) for x in objects if not self.lacking(x)}
        nearest = sorted((x for x in breaches if breaches[x]), key=lambda x: len(breaches[x]))
        return [f"{self.objects[x]}: {self._breach_in_words(*breaches[x][0], x)}" for x in nearest[:_MOST_EXPLAINED]]

    def why_not_preferred(self, members: Sequence[Member], x: int) -> str | None:
        """The first preference that object ``x`` fails, in words."""
        for rule in self.prefer:
            for member in members:
                if not self._is_preferred(rule, [member], x):
                    return self._breach_in_words(rule, member, x)
        return None

    def _breach_in_words(self, rule: Rule, member: Member, x: int) -> str:
        return rule.breach(member.name, member.facts[rule.fact], self.attributes[x][rule.attribute])

    def to_market(self) -> dict[str, Any]:
        """The ``rules`` and ``attributes`` fields of a market."""
        written = {"require": [rule.text for rule in self.require], "prefer": [rule.text for rule in self.prefer]}
        return {
            "rules": {kind: texts for kind, texts in written.items() if texts},
            "attributes": dict(zip(self.objects, self.attributes)),
        }
