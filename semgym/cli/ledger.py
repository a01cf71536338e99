from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output, check_targets


def run(
    ledger: Annotated[str, Argument(metavar="LEDGER", help="A file that `semgym match` wrote.")] = "ledger.sqlite",
    replay: Annotated[int | None, Option(metavar="BATCH", help="Show only this batch, drawn again.")] = None,
    csv: o.Csv = None,
    json: o.Json = False,
) -> Output:
    """Show a ledger, after checking that every draw replays."""
    from semgym.placement.ledger import (
        batches_of,
        capacities_of,
        entries_of,
        occupants_of,
        read_ledger,
        replay_batch,
        summary_of,
    )
    from semgym.report.ledger_tables import batch_table, history_table, occupancy_table
    from semgym.report.rows import placement_rows, write_csv
    from semgym.report.table import Part

    check_targets([csv], [ledger])

    store = read_ledger(ledger)
    batches = batches_of(store) if replay is None else [replay_batch(store, replay)]
    entries = entries_of(store)
    summary = summary_of(store)
    capacities = capacities_of(store)
    occupants = occupants_of(store)
    if csv:
        write_csv(csv, placement_rows(batches))

    parts: list[Part] = [batch_table(batch) for batch in batches]
    if replay is None:
        parts += [history_table(entries), occupancy_table(capacities, summary["supply"], occupants)]
    parts += ["", f"Every draw replays from seed {summary['seed']}. The next period is {summary['next_period']}."]

    document = {
        **summary,
        "capacities": capacities,
        "occupants": occupants,
        "batches": [asdict(batch) for batch in batches],
        "entries": [asdict(entry) for entry in entries],
    }
    return Output(document, parts)
