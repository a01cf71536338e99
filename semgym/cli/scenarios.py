from semgym.cli import options as o
from semgym.cli.output import Output


def run(json: o.Json = False) -> Output:
    """List the built-in markets, families and policies."""
    from semgym.families.family import FAMILIES
    from semgym.market.scenarios import SCENARIOS
    from semgym.policy.registry import describe, registered
    from semgym.report.table import Table

    listed = {}
    for name, build in SCENARIOS.items():
        market = build()
        size = {"types": len(market.types), "objects": len(market.objects), "periods": market.periods}
        listed[name] = {"about": (build.__doc__ or "").partition("\n")[0], **size}
    rows = [[name, *map(str, entry.values())] for name, entry in listed.items()]
    families = {name: {"about": (draw.__doc__ or "").partition("\n")[0]} for name, (draw, _) in FAMILIES.items()}
    policies = {name: {"about": describe(name)} for name in sorted(registered("semgym.policies"))}
    tables = [
        Table("Scenarios", ["name", "about", "types", "objects", "periods"], rows, "", 2),
        Table("Families", ["name", "about"], [[name, each["about"]] for name, each in families.items()], "", 2),
        Table("Policies", ["name", "about"], [[name, each["about"]] for name, each in policies.items()], "", 2),
    ]
    return Output({"scenarios": listed, "families": families, "policies": policies}, tables)
