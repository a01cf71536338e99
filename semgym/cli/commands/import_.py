from functools import partial
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.groups import Reading
from semgym.cli.output import Output, check_targets

if TYPE_CHECKING:
    from semgym.market.market import Market
    from semgym.report.table import Table

_TYPES_SHOWN = 8
_RuleOption = partial(Option, rich_help_panel="Rules (a column of the people, an operator, a column of the supply)")
_GraphOption = partial(Option, rich_help_panel="Reading a graph")
_SupplyOption = partial(Option, rich_help_panel="Reading the supply")


def run(
    preferences: Annotated[
        str,
        Argument(metavar="PREFERENCES", help="A CSV, workbook, JSON, PrefLib or Matrix Market file, or an edge list."),
    ],
    *,
    output: Annotated[
        str,
        Option(
            "-o", "--output", metavar="MARKET_FILE", help="The market file to write. Its name ends in .toml or .json."
        ),
    ],
    supply: Annotated[
        str | None, Option(metavar="FILE_OR_NUMBER", help="A table of capacities, or one number for every object.")
    ] = None,
    periods: Annotated[
        int | None, Option(metavar="N", help="Ignore any dates, and spread the rows evenly over this many periods.")
    ] = None,
    by: o.By = None,
    poisson: Annotated[
        bool, Option("--poisson", help="Make each period's number of arrivals random, around a smoothed mean.")
    ] = False,
    require: Annotated[
        list[str] | None,
        _RuleOption(
            metavar="RULE", help="An object is acceptable only if this holds, as in 'age <= oldest'. Repeatable."
        ),
    ] = None,
    prefer: Annotated[
        list[str] | None,
        _RuleOption(metavar="RULE", help="Objects for which this holds come first. Repeatable, weightiest first."),
    ] = None,
    edge_list: Annotated[
        bool, _GraphOption("--edge-list", help="The file has a line 'type object [weight]' for each edge.")
    ] = False,
    unweighted: Annotated[bool, _GraphOption("--unweighted", help="Ignore the edges' weights.")] = False,
    reading: Reading,
    supply_sheet: Annotated[
        str | None, _SupplyOption(metavar="NAME", help="The sheet of the supply's workbook.")
    ] = None,
    object_column: Annotated[
        str | None, _SupplyOption(metavar="COLUMN", help="The supply's column of object names.")
    ] = None,
    capacity_column: Annotated[
        str | None, _SupplyOption(metavar="COLUMN", help="The supply's column of capacities.")
    ] = None,
    json: o.Json = False,
) -> Output:
    """Make a market file from a table of people, or from a graph."""
    from semgym.market.files import save_market
    from semgym.readers.importer import import_market

    check_targets([output], [preferences, supply])
    options = reading.options() | {
        "supply_sheet": supply_sheet,
        "object_column": object_column,
        "capacity_column": capacity_column,
    }
    market, notes = import_market(
        preferences,
        o.path_or_number(supply),
        periods,
        by=by,
        poisson=poisson,
        edge_list=edge_list,
        unweighted=unweighted,
        require=require or (),
        prefer=prefer or (),
        **options,
    )
    save_market(market, output)

    document = {
        "output": output,
        "types": len(market.types),
        "objects": market.objects,
        "periods": market.periods,
        "notes": notes,
    }
    return Output(document, [*notes, _commonest_types(market), f"Wrote {output}: {market.describe()}."])


def _commonest_types(market: "Market") -> "Table":
    from semgym.market.rankings import format_ranking
    from semgym.report.table import Table

    shares = market.mass.sum(0) / market.mass.sum()
    commonest = (-shares).argsort(kind="stable")[:_TYPES_SHOWN].tolist()
    title = "Types" if len(commonest) == len(shares) else f"The {len(commonest)} commonest types"
    rows = [[format_ranking(market.rankings[k], market.objects), f"{shares[k]:.1%}"] for k in commonest]
    return Table(title, ["ranking", "share"], rows)
