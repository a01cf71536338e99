from dataclasses import asdict
from functools import partial
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output
from semgym.errors import InputError

_People = partial(Option, rich_help_panel="People (each is repeatable)")
_Objects = partial(Option, rich_help_panel="Objects (each is repeatable)")
_Undoing = partial(Option, rich_help_panel="Undoing")
Repeated = list[str] | None


def run(
    ledger: Annotated[str, Argument(metavar="LEDGER", help="A file that `semgym match` wrote.")],
    left: Annotated[
        Repeated, _People(metavar="NAME", help="This person has left her unit or the waiting list.")
    ] = None,
    declined: Annotated[
        Repeated, _People(metavar="NAME", help="This person turned her unit down, and waits for another object.")
    ] = None,
    placed: Annotated[Repeated, _People(metavar="NAME=OBJECT", help="Place a person by hand, or move her.")] = None,
    rename: Annotated[Repeated, _People(metavar="OLD=NEW", help="Correct a person's name.")] = None,
    arrived: Annotated[Repeated, _People(metavar="NAME=DATE", help="Correct a person's date of arrival.")] = None,
    new: Annotated[
        Repeated, _People(metavar="NAME", help="The person in --placed is new, although somebody has a similar name.")
    ] = None,
    capacity: Annotated[
        Repeated,
        _Objects(
            metavar="OBJECT=UNITS",
            help="An object's total units, free or in use. A new name opens an object, and 0 closes it.",
        ),
    ] = None,
    attribute: Annotated[
        Repeated,
        _Objects(metavar="OBJECT:COLUMN=VALUE", help="An object's value in a column that the market's rules compare."),
    ] = None,
    undo: Annotated[bool, _Undoing("--undo", help="Take back the latest entry that still stands.")] = False,
    undo_entry: Annotated[
        int | None, _Undoing(metavar="N", help="Take back only this entry. `semgym ledger` lists the numbers.")
    ] = None,
    on: Annotated[str | None, Option(metavar="DATE", help="When this happened, like 2026-03-17, if not today.")] = None,
    by: o.Author = None,
    json: o.Json = False,
) -> Output:
    """Record a departure, a move, a correction or a change to an object."""
    from semgym.placement.record import Changes, add_entry
    from semgym.report.ledger_tables import free_units

    sizes = o.units(capacity, "--capacity")
    if len(dict(sizes)) < len(sizes):
        raise InputError("--capacity names an object twice. Give it one size.")

    changes = Changes(
        left=left or [],
        declined=declined or [],
        capacity=dict(sizes),
        attributes=_attributes(attribute),
        placed=_pairs(placed, "--placed", "Ana Voss=Birch Lodge"),
        rename=_pairs(rename, "--rename", "Ana Vos=Ana Voss"),
        arrived=_pairs(arrived, "--arrived", "Ana Voss=2026-03-17"),
        new=new or [],
        on=on,
    )
    entry, supply = add_entry(ledger, changes, undo, undo_entry, by)
    done = f"Entry {entry.number} is recorded in {ledger}: {entry.what}."
    return Output({**asdict(entry), "supply": supply}, [done, free_units(supply)], done)


def _pairs(entries: Repeated, option: str, example: str) -> dict[str, str]:
    """Parse the ``NAME=VALUE`` values of an ``option``."""
    pairs = {}
    for entry in entries or []:
        name, _, value = (part.strip() for part in entry.partition("="))
        if not (name and value):
            raise InputError(f"{option} takes two parts joined by '=', like {example!r}, not {entry!r}.")
        if name in pairs:
            raise InputError(f"{option} names {name!r} twice. Keep one of the two.")
        pairs[name] = value
    return pairs


def _attributes(entries: Repeated) -> dict[str, dict[str, str]]:
    """Parse the values of --attribute. An empty value is a blank."""
    attributes: dict[str, dict[str, str]] = {}
    for entry in entries or []:
        target, sign, value = entry.partition("=")
        name, _, title = (part.strip() for part in target.rpartition(":"))
        if not (name and title and sign):
            raise InputError(f"--attribute takes an object, a column and a value, like 'Elm:oldest=12', not {entry!r}.")
        attributes.setdefault(name, {})[title] = value.strip()
    return attributes
