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
    from semgym.placement.book import open_book
    from semgym.placement.ledger import numbered_batch, occupants_of, shown_batch, shown_entry, summary_of
    from semgym.report.ledger_tables import batch_table, history_table, occupancy_table
    from semgym.report.rows import placement_rows, write_csv
    from semgym.report.table import Part

    check_targets([csv], [ledger])
    with open_book(ledger, keep=False) as book:
        state = book.sound_state()
    chosen = book.batches if replay is None else [numbered_batch(book, replay)]
    batches = [shown_batch(book, state, batch, redraw=replay is not None) for batch in chosen]
    entries = [shown_entry(book, state, number) for number in range(len(book.events))]
    summary, occupants = summary_of(book, state), occupants_of(book, state)
    capacities = dict(zip(book.objects, state.capacity))
    if csv:
        write_csv(csv, placement_rows(batches))
    parts: list[Part] = [*map(batch_table, batches)]
    if replay is None:
        parts += [history_table(entries), occupancy_table(capacities, summary["supply"], occupants)]
    verdict = f"Every draw replays from seed {summary['seed']}. The next period is {summary['next_period']}."
    history = {"batches": list(map(asdict, batches)), "entries": list(map(asdict, entries))}
    return Output({**summary, "capacities": capacities, "occupants": occupants, **history}, [*parts, "", verdict])
