"""``semgym solve``: prints a market's equilibrium."""

from typing import Annotated, Any

from typer import Option

from semgym.cli import options as o
from semgym.cli.output import Output


def run(
    market: o.MarketName,
    n: o.Replica = 1,
    tie_breaking: Annotated[
        str, Option(metavar="KIND", help="none solves exactly. random adds a little noise to each price.")
    ] = "none",
    every_row: Annotated[bool, Option("--all", help="Print every row of long tables.")] = False,
    json: o.Json = False,
) -> Output:
    """Print the equilibrium's prices and lotteries."""
    from semgym.equilibrium.certificate import certify
    from semgym.equilibrium.solve import solve
    from semgym.evaluation.audits import equilibrium_gap
    from semgym.market.files import load_market
    from semgym.report.table import Part
    from semgym.report.tables import equilibrium_tables

    equilibrium = solve(load_market(market, n), tie_breaking)
    solved = equilibrium.market
    certificate = certify(equilibrium)

    parts: list[Part] = [f"{market}: {solved.describe()}.", *equilibrium_tables(equilibrium, certificate, every_row)]
    document: dict[str, Any] = {
        "objects": solved.objects,
        "types": solved.types,
        "prices": equilibrium.prices.tolist(),
        "cutoffs": None if equilibrium.cutoffs is None else equilibrium.cutoffs.tolist(),
        "budgets": equilibrium.budgets.tolist(),
        "shock": equilibrium.shock,
        "jitter": equilibrium.jitter,
        "lotteries": equilibrium.lotteries.tolist() if json else None,  # built only on request, as it is large
        "certificate": vars(certificate),
    }

    if equilibrium.jitter:
        holds = equilibrium.price_gap_condition
        gap = equilibrium_gap(equilibrium)
        document.update(price_gap_condition=holds, efficiency_gap=gap)
        parts.append(
            f"Theorem 3's condition, that positive prices are more than {2 * equilibrium.jitter:g} apart, "
            f"{'holds' if holds else 'fails'}. The measured efficiency gap is {gap:.6f} classes per arrival."
        )
    return Output(document, parts)
