"""``semgym scenarios``: lists what is built in."""

from typing import Any

from semgym.cli import options as o
from semgym.cli.help import first_line
from semgym.cli.output import Output


def run(json: o.Json = False) -> Output:
    """List the built-in markets, families and policies."""
    from semgym._internal.plugins import registered
    from semgym.market.families.family import FAMILIES
    from semgym.market.scenarios import SCENARIOS
    from semgym.policy.registry import describe
    from semgym.report.table import Table

    scenarios = {}
    for name, build in SCENARIOS.items():
        market = build()
        scenarios[name] = {
            "about": first_line(build.__doc__),
            "types": len(market.types),
            "objects": len(market.objects),
            "periods": market.periods,
        }
    families = {name: {"about": first_line(draw.__doc__)} for name, (draw, _) in FAMILIES.items()}
    policies = {name: {"about": describe(name)} for name in sorted(registered("semgym.policies"))}

    def table(title: str, entries: dict[str, Any], columns: list[str]) -> Table:
        rows = [[name, *(str(entry[column]) for column in columns)] for name, entry in entries.items()]
        return Table(title, ["name", *columns], rows, text_columns=2)

    tables = [
        table("Scenarios", scenarios, ["about", "types", "objects", "periods"]),
        table("Families", families, ["about"]),
        table("Policies", policies, ["about"]),
    ]
    return Output({"scenarios": scenarios, "families": families, "policies": policies}, tables)
