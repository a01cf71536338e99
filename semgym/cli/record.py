from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output
from semgym.errors import InputError


def run(
    ledger: Annotated[str, Argument(metavar="LEDGER", help="A file that `semgym match` wrote.")],
    left: Annotated[list[str] | None, Option(metavar="NAME", help="Has left, and frees her unit. Repeatable.")] = None,
    declined: Annotated[
        list[str] | None, Option(metavar="NAME", help="Turned her unit down, and may be placed elsewhere. Repeatable.")
    ] = None,
    capacity: Annotated[
        list[str] | None,
        Option(metavar="OBJECT=UNITS", help="Its size, with the units in use. A new name opens, 0 closes. Repeatable."),
    ] = None,
    undo: Annotated[bool, Option("--undo", help="Take back the latest entry that still stands.")] = False,
    json: o.Json = False,
) -> Output:
    """Record who left or declined, or a change of capacity."""
    from semgym.placement.record import add_entry
    from semgym.report.ledger_tables import free_units

    pairs = o.units(capacity, "--capacity")
    capacities = dict(pairs)
    if len(capacities) < len(pairs):
        raise InputError("--capacity names an object twice. Give it one size.")

    entry, supply = add_entry(ledger, left or [], declined or [], capacities, undo)
    done = f"Entry {entry.number} is recorded in {ledger}: {entry.what}."
    return Output({**asdict(entry), "supply": supply}, [done, free_units(supply)], done)
