from collections import Counter
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.groups import Reading
from semgym.cli.output import Output, check_targets
from semgym.errors import InputError

_STATUS_MESSAGES = {
    "recorded": "Recorded in {}.",
    "preview": "A preview: nothing was recorded in {}.",
    "repeated": "This batch was already in {}. These are its placements, and nobody was placed again.",
    "empty": "There was nobody to place, and nothing changed in {}.",
}


def run(
    market: o.MarketName,
    arrivals: Annotated[
        str | None,
        Argument(
            metavar="[ARRIVALS]", help="A table of names, with preferences or the columns that the rules compare."
        ),
    ] = None,
    *,
    ledger: Annotated[
        str, Option(metavar="FILE", help="The ledger's file, which is created if it doesn't exist.")
    ] = "ledger.sqlite",
    dry_run: Annotated[bool, Option("--dry-run", help="Show what the real run would do, and record nothing.")] = False,
    serve_waiting: Annotated[
        bool, Option("--serve-waiting", help="Those who are waiting go before the newcomers, longest wait first.")
    ] = False,
    period: Annotated[
        int | None,
        Option(metavar="N", help="The batch's period. By default it follows from the dates, or is the next period."),
    ] = None,
    add: Annotated[
        list[str] | None, Option(metavar="OBJECT=UNITS", help="Add units to an object before placing. Repeatable.")
    ] = None,
    again: Annotated[
        list[str] | None, Option(metavar="NAME", help="Place this person although the ledger has her row. Repeatable.")
    ] = None,
    new: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="This person is new, although she resembles somebody in the ledger. Repeatable."),
    ] = None,
    on: Annotated[
        str | None, Option(metavar="DATE", help="The date of the placements. By default, each row's date of arrival.")
    ] = None,
    by: o.Author = None,
    seed: Annotated[int | None, Option(metavar="N", help="A new ledger's seed. The default is 0.")] = None,
    n: o.Replica = 1,
    reading: Reading,
    csv: o.Csv = None,
    json: o.Json = False,
) -> Output:
    """Place today's arrivals with SEM, and record them."""
    from semgym.market.files import load_market
    from semgym.placement.match import match
    from semgym.report.ledger_rows import batch_rows
    from semgym.report.ledger_tables import batch_table
    from semgym.report.rows import write_csv

    check_targets([csv], [market, arrivals], ledger)
    added: Counter[str] = Counter()
    for name, units in o.units(add, "--add"):
        added[name] += units

    notes: list[str] = []
    batch = match(
        load_market(market, n),
        arrivals,
        ledger,
        period=period,
        seed=seed,
        added=added,
        again=again or (),
        new=new or (),
        serve_waiting=serve_waiting,
        on=on,
        by=by,
        dry_run=dry_run,
        notes=notes,
        **reading.options(),
    )

    # The batch is already on disk, so a failure from here on must say so.
    done = (
        ""
        if dry_run or batch.status == "empty"
        else f"Batch {batch.number} is recorded in {ledger}, and `semgym ledger` shows it."
    )
    if csv:
        try:
            write_csv(csv, batch_rows(batch))
        except InputError as error:
            raise InputError(f"{error} {done}") from None

    status = _STATUS_MESSAGES[batch.status].format(ledger)
    tables = [batch_table(batch)] if batch.placements else []
    return Output({**asdict(batch), "notes": notes}, [*notes, *tables, status], done)
