import os
import re
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output, check_targets


def run(
    preferences: Annotated[str, Argument(metavar="PREFERENCES", help="A CSV, TSV, xlsx or PrefLib file.")],
    output: Annotated[str, Option("-o", "--output", metavar="MARKET_FILE", help="Ends in .toml or .json.")],
    supply: Annotated[
        str | None, Option(metavar="FILE_OR_NUMBER", help="A table of capacities, or one number for every object.")
    ] = None,
    periods: Annotated[int | None, Option(help="Spread the rows evenly over this many periods.")] = None,
    by: o.By = None,
    poisson: Annotated[bool, Option("--poisson", help="Smooth the periods' counts, and draw them at random.")] = False,
    encoding: o.Encoding = None,
    sheet: o.SheetName = None,
    supply_sheet: Annotated[str | None, Option(help="Which sheet of the supply's workbook.")] = None,
    decimal: o.Decimal = None,
    date_order: o.DateOrder = None,
    id_column: o.IdColumn = None,
    date_column: o.DateColumn = None,
    stay_column: o.StayColumn = None,
    ranking_column: o.RankingColumn = None,
    ignore: o.Ignore = None,
    lower_is_better: o.LowerIsBetter = False,
    acceptable: o.Acceptable = None,
    json: o.Json = False,
) -> Output:
    """Make a market file from scores, rankings, a dated log or a PrefLib file."""
    reading = o.reading(locals())
    from semgym.market.files import save_market
    from semgym.market.rankings import format_ranking
    from semgym.readers.importer import import_market
    from semgym.report.table import Table

    check_targets([output], [preferences, supply])
    is_number = supply is not None and re.fullmatch(r"-?[0-9]{1,18}", supply) and not os.path.isfile(supply)
    units = int(str(supply)) if is_number else supply
    market, notes = import_market(preferences, units, periods, by=by, poisson=poisson, **reading)
    save_market(market, output)
    shares = market.mass.sum(0) / market.mass.sum()
    common = sorted(range(len(shares)), key=lambda k: -shares[k])[:8]
    table = Table(
        "Types" if len(common) == len(shares) else f"The {len(common)} commonest types",
        ["ranking", "share"],
        [[format_ranking(market.rankings[k], market.objects), f"{shares[k]:.1%}"] for k in common],
    )
    document = {"output": output, "types": len(market.types), "objects": market.objects, "periods": market.periods}
    return Output({**document, "notes": notes}, [*notes, table, f"Wrote {output}: {market.describe()}."])
