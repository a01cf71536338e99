import os
import re
from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output, check_targets
from semgym.errors import InputError

_STATUS = {
    "recorded": "Recorded in {}.",
    "preview": "A preview: nothing was recorded in {}.",
    "repeated": "This batch was already in {}. These are its placements, and nothing changed.",
}


def run(
    market: o.MarketName,
    arrivals: Annotated[str, Argument(metavar="ARRIVALS", help="A table with each arrival's name and preferences.")],
    ledger: Annotated[
        str, Option(metavar="FILE", help="The ledger, which is started if it isn't there.")
    ] = "ledger.sqlite",
    dry_run: Annotated[bool, Option("--dry-run", help="Show what the real run would do, and record nothing.")] = False,
    period: Annotated[
        int | None, Option(help="The batch's period. The default is the one after the last batch's.")
    ] = None,
    add: Annotated[list[str] | None, Option(metavar="OBJECT=UNITS", help="New units. Repeatable.")] = None,
    seed: Annotated[int | None, Option(help="A new ledger's seed. The default is 0.")] = None,
    n: o.Replica = 1,
    csv: o.Csv = None,
    encoding: o.Encoding = None,
    sheet: o.SheetName = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    id_column: o.IdColumn = None,
    ranking_column: o.RankingColumn = None,
    ignore: o.Ignore = None,
    lower_is_better: o.LowerIsBetter = False,
    json: o.Json = False,
) -> Output:
    """Place today's arrivals with SEM, and record them in a ledger."""
    reading = o.reading(locals())
    from semgym.market.files import load_market
    from semgym.placement.match import match
    from semgym.report.rows import placement_rows, write_csv
    from semgym.report.tables import batch_table

    check_targets([csv], [market, arrivals])
    if csv and os.path.realpath(csv) == os.path.realpath(ledger):
        raise InputError(f"{csv}: this command also reads or writes that file. Choose another name.")
    added, notes = dict[str, int](), list[str]()
    for entry in add or []:
        if not (found := re.fullmatch(r"(.+?) *= *([0-9]{1,15})", entry)):
            raise InputError(f"--add takes an object and a whole number, like 'Birch Lodge=2', not {entry!r}.")
        added[found[1]] = added.get(found[1], 0) + int(found[2])
    batch = match(
        load_market(market, n),
        arrivals,
        ledger,
        period=period,
        seed=seed,
        added=added,
        dry_run=dry_run,
        notes=notes,
        **reading,
    )
    if csv:
        write_csv(csv, placement_rows([batch]))
    return Output({**asdict(batch), "notes": notes}, [*notes, batch_table(batch), _STATUS[batch.status].format(ledger)])
