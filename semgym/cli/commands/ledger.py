import shlex
from dataclasses import asdict
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from semgym.cli import options as o
from semgym.cli.output import Output, check_targets

if TYPE_CHECKING:
    from semgym.placement.spells import Spell
    from semgym.placement.storage.store import LedgerStore


def run(
    ledger: Annotated[str, Argument(metavar="LEDGER", help="A file that `semgym match` wrote.")] = "ledger.sqlite",
    replay: Annotated[
        int | None, Option(metavar="BATCH", help="Show only this batch, after reproducing its recorded draw.")
    ] = None,
    now: Annotated[bool, Option("--now", help="Show only who is where and who waits, without the history.")] = False,
    report: o.Report = None,
    csv: o.Csv = None,
    json: o.Json = False,
) -> Output:
    """Show who is where, who waits, and the history."""
    from semgym.placement.ledger import batches_of, capacities_of, entries_of, occupants_of, replay_batch, summary_of
    from semgym.placement.spells import spells_of, waiting_among
    from semgym.placement.storage.store import read_store
    from semgym.report.ledger_rows import ledger_rows
    from semgym.report.ledger_tables import batch_table, history_table, occupancy_table, waiting_table
    from semgym.report.rows import write_csv
    from semgym.report.table import Part

    check_targets([csv, report], [ledger])

    with read_store(ledger) as store:
        batches = batches_of(store) if replay is None else [replay_batch(store, replay)]
        entries = entries_of(store)
        summary = summary_of(store)
        capacities = capacities_of(store)
        occupants = occupants_of(store)
        spells = spells_of(store)
        waiting = waiting_among(spells, store)
        if report:
            _write_report(report, store)
    if csv:
        chosen = spells if replay is None else [spell for spell in spells if spell.entry == batches[0].entry]
        write_csv(csv, ledger_rows(batches, chosen))

    parts: list[Part] = []
    if replay is not None or not now:
        parts += map(batch_table, batches)
    if replay is None:
        parts += [] if now else [history_table(entries)]
        parts += [waiting_table(waiting)] if waiting else []
        parts.append(occupancy_table(capacities, summary["supply"], occupants))
    parts += ["", f"Every draw replays from seed {summary['seed']}. The next period is {summary['next_period']}."]
    parts += [f"Wrote {path}" for path in (report, csv) if path]

    document = {
        **summary,
        "capacities": capacities,
        "occupants": occupants,
        "waiting": list(map(_as_json, waiting)),
        "spells": list(map(_as_json, spells)),
        "batches": [asdict(batch) for batch in batches],
        "entries": [asdict(entry) for entry in entries],
    }
    return Output(document, parts)


def _write_report(path: str, store: "LedgerStore") -> None:
    from semgym.report.ledger_page import ledger_parts, ledger_plots
    from semgym.report.page import write_page

    command = shlex.join(["semgym", "ledger", str(store.path), "--report", path])
    title = f"Placements in {Path(store.path).name}"
    write_page(path, title, ledger_parts(store, date.today()), ledger_plots(store), command, store.seed)


def _as_json(spell: "Spell") -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, tuple):
            return list(map(plain, value))
        return value.isoformat() if isinstance(value, date) else value

    return {name: plain(value) for name, value in asdict(spell).items()}
