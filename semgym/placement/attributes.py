"""The objects' attributes that rules compare: those in the market, and those that a ledger has recorded since."""

import json
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from semgym.errors import ResultWarning, fold
from semgym.market.market import Market
from semgym.market.rankings import Names
from semgym.placement.advice import record_command
from semgym.placement.history.entries import Arrival
from semgym.placement.storage.store import LedgerStore
from semgym.readers.rules.rulebook import Rulebook
from semgym.readers.rules.values import Value, as_text, comparable

Attributes = dict[str, dict[str, Value]]  # by the object's name, and then by the attribute's folded title


def recorded_attributes(store: LedgerStore) -> Attributes:
    return {} if store.is_new else {store.objects[x]: values for x, values in store.state.attributes.items()}


def rules_in_force(market: Market, objects: Sequence[str], recorded: Attributes) -> Rulebook | None:
    """The market's rules over the ledger's ``objects``. A ``recorded`` attribute overrules the market's."""
    rules = Rulebook.of(market)
    return rules and _with_recorded(rules, objects, market.attributes, recorded)


def changed_rules(store: LedgerStore, market: Market) -> dict[str, Any] | None:
    """The market's rules and attributes as a batch stores them, or None if they are the first market's."""
    written = json.loads(json.dumps({"rules": market.rules, "attributes": market.attributes}))
    return None if all(store.first_market.get(key) == value for key, value in written.items()) else written


def latest_rules(store: LedgerStore) -> Rulebook | None:
    """The rules of the latest batch's market, with the attributes that the ledger has recorded."""
    batch = store.state.latest_batch
    market = (batch and batch.rules) or store.first_market
    written = market.get("rules")
    if not written:
        return None
    rules = Rulebook.parse(written.get("require", ()), written.get("prefer", ()))
    return _with_recorded(rules, store.objects, market.get("attributes"), recorded_attributes(store))


def _with_recorded(
    rules: Rulebook, objects: Sequence[str], given: Mapping[str, Any] | None, recorded: Attributes
) -> Rulebook:
    by_name = _by_ledger_name(given, objects)
    return rules.with_objects(objects, {name: by_name.get(name, {}) | recorded.get(name, {}) for name in objects})


def _by_ledger_name(given: Mapping[str, Any] | None, objects: Sequence[str]) -> Attributes:
    """A market's attributes, with each object's name spelt as in the ledger."""
    names = Names(objects)
    return {
        objects[names.find(name)]: {fold(title): value for title, value in values.items()}
        for name, values in (given or {}).items()
    }


def check_attributes(store: LedgerStore, market: Market, rules: Rulebook, opening: Sequence[int]) -> None:
    """Warn of an open object that the rules can't judge, and of a refitted attribute that the ledger overrules."""
    for x, name in enumerate(store.objects):
        if store.state.capacity[x] or opening[x]:
            warn_if_lacking(name, rules.lacking(x))

    now = _by_ledger_name(market.attributes, store.objects)
    at_first = _by_ledger_name(store.first_market.get("attributes"), store.objects)
    for name, values in recorded_attributes(store).items():
        for title, value in values.items():
            in_market = now.get(name, {}).get(title, value)
            known = value, at_first.get(name, {}).get(title, value)
            if comparable(in_market) not in map(comparable, known):
                warnings.warn(
                    f"the market gives {name!r} {as_text(in_market)!r} under {title!r}, but the ledger's "
                    f"{as_text(value)!r} is used. To change that, run {_command(name, title, as_text(in_market))}.",
                    ResultWarning,
                    stacklevel=2,
                )


def warn_if_lacking(name: str, titles: Sequence[str]) -> None:
    if titles:
        warnings.warn(
            f"{name!r} is offered to nobody until the rules know its {', '.join(map(repr, titles))}. Record each "
            f"value like {_command(name, titles[0], 'VALUE')}, or import the market again. For a blank value, write "
            "nothing after the = sign.",
            ResultWarning,
            stacklevel=2,
        )


def warn_of_breach(rules: Rulebook | None, row: Arrival, x: int) -> None:
    """Warn if somebody whom an officer put in object ``x`` fails a requirement there. The placement stands."""
    if rules and rules.can_rank(row.members) and (breaches := rules.why_not(row.members, [x])):
        warnings.warn(f"this placement by hand stands, but breaks a rule. {breaches[0]}.", ResultWarning, stacklevel=2)


def _command(name: str, title: str, value: str) -> str:
    return record_command("--attribute", f"{name}:{title}={value}")
