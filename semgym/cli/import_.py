import os
import re
from functools import partial
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.groups import Reading
from semgym.cli.output import Output, check_targets

_Supply = partial(Option, rich_help_panel="Reading the supply")


def run(
    preferences: Annotated[str, Argument(metavar="PREFERENCES", help="A CSV, workbook, JSON or PrefLib file.")],
    *,
    output: Annotated[str, Option("-o", "--output", metavar="MARKET_FILE", help="Ends in .toml or .json.")],
    supply: Annotated[
        str | None, Option(metavar="FILE_OR_NUMBER", help="A table of capacities, or one number for every object.")
    ] = None,
    periods: Annotated[int | None, Option(metavar="N", help="Spread the rows evenly over this many periods.")] = None,
    by: o.By = None,
    poisson: Annotated[bool, Option("--poisson", help="Smooth the periods' counts, and draw them at random.")] = False,
    reading: Reading,
    supply_sheet: Annotated[str | None, _Supply(metavar="NAME", help="Which sheet of its workbook.")] = None,
    object_column: Annotated[str | None, _Supply(metavar="COLUMN", help="Its column of names.")] = None,
    capacity_column: Annotated[str | None, _Supply(metavar="COLUMN", help="Its column of capacities.")] = None,
    json: o.Json = False,
) -> Output:
    """Make a market file from a table of preferences."""
    from semgym.market.files import save_market
    from semgym.market.rankings import format_ranking
    from semgym.readers.importer import import_market
    from semgym.report.table import Table

    check_targets([output], [preferences, supply])
    is_number = supply is not None and re.fullmatch(r"-?[0-9]{1,18}", supply) and not os.path.isfile(supply)
    units = int(str(supply)) if is_number else supply
    options = reading.options() | {
        "supply_sheet": supply_sheet,
        "object_column": object_column,
        "capacity_column": capacity_column,
    }
    market, notes = import_market(preferences, units, periods, by=by, poisson=poisson, **options)
    save_market(market, output)
    shares = market.mass.sum(0) / market.mass.sum()
    common = (-shares).argsort(kind="stable")[:8].tolist()
    table = Table(
        "Types" if len(common) == len(shares) else f"The {len(common)} commonest types",
        ["ranking", "share"],
        [[format_ranking(market.rankings[k], market.objects), f"{shares[k]:.1%}"] for k in common],
    )
    document = {"output": output, "types": len(market.types), "objects": market.objects, "periods": market.periods}
    return Output({**document, "notes": notes}, [*notes, table, f"Wrote {output}: {market.describe()}."])
