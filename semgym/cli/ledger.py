from dataclasses import asdict
from typing import Annotated

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output, check_targets
from semgym.errors import InputError


def run(
    ledger: Annotated[str, Argument(metavar="LEDGER", help="A file that `semgym match` wrote.")] = "ledger.sqlite",
    replay: Annotated[int | None, Option(metavar="BATCH", help="Show only this batch, drawn again.")] = None,
    csv: o.Csv = None,
    json: o.Json = False,
) -> Output:
    """Show a ledger's placements, after checking that every draw replays."""
    from semgym.placement.ledger import Ledger
    from semgym.report.rows import placement_rows, write_csv
    from semgym.report.tables import batch_table

    check_targets([csv], [ledger])
    book = Ledger(ledger)
    if faults := book.verify():
        raise InputError(f"{ledger}: has been altered or damaged: {'; '.join(faults[:5])}.")
    batches, summary = book.batches() if replay is None else [book.replay(replay)], book.summary()
    if csv:
        write_csv(csv, placement_rows(batches))
    verdict = f"Every draw replays from seed {summary['seed']}. The next period is {summary['next_period']}."
    return Output({**summary, "batches": list(map(asdict, batches))}, [*map(batch_table, batches), "", verdict])
