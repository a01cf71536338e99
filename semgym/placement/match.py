"""Places one batch of arrivals, and records it in the ledger."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

from semgym.errors import InputError, ResultWarning, whole
from semgym.limits import check_limit
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking
from semgym.placement.arrivals import parse_arrivals, read_arrivals
from semgym.placement.draw import draw, supply_after
from semgym.placement.entries import Arrival, Assignment, BatchEvent
from semgym.placement.intake import Intake, split_intake
from semgym.placement.ledger import Batch, describe_batch
from semgym.placement.lotteries import sem_lotteries
from semgym.placement.objects import all_objects, opening_units, with_objects
from semgym.placement.periods import choose_period
from semgym.placement.reasons import Explainer
from semgym.placement.store import LedgerStore, open_store, stored_objects
from semgym.readers.options import ReadOptions, as_list
from semgym.storage import PathLike


def match(
    market: MarketLike,
    arrivals: Mapping[str, Any] | PathLike,
    ledger: PathLike,
    *,
    period: int | None = None,
    seed: int | None = None,
    added: Mapping[str, int] | None = None,
    again: Iterable[str] | str = (),
    dry_run: bool = False,
    notes: list[str] | None = None,
    **options: Any,
) -> Batch:
    """Place one batch with SEM, and record it in the ledger, which is started if it isn't there.

    Args:
        market: The forecast, and a new ledger's supply.
        arrivals: Names with rankings such as ``"a = b > c"``, or a table's path. Rows that the ledger has are skipped.
        ledger: The ledger's path.
        period: The batch's period. By default the dates choose it, or it is the one after the last batch's.
        seed: A new ledger's seed, by default 0. It can't change later.
        added: New units, by object.
        again: Those who are back, though their rows haven't changed.
        dry_run: Whether only to show what the real run would do.
        notes: A list that collects what was understood and assumed.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The batch's placements. If no row is new, the latest batch that had any of the rows, as it was.
    """
    market = load_market(market)
    reading = ReadOptions.of(options)
    again = as_list(again)
    notes = [] if notes is None else notes
    whole(seed or 0, "seed", 0)
    if period is not None:
        whole(period, "period", 0)

    while True:
        # The arrivals are read before the lock is taken, so that a slow or faulty table holds up no other run.
        objects = all_objects(stored_objects(ledger), market)
        forecast = with_objects(market, objects)
        rows, source = _rows_and_source(arrivals, forecast, reading, notes)
        added_units = _added_units(added or {}, objects)

        with open_store(ledger, commit=not dry_run, allow_new=True) as store:
            if all_objects(store.objects, market) != objects:
                continue  # another run has opened an object meanwhile, so the rankings' numbers may be wrong
            _prepare_store(store, market, objects, seed, notes)
            opening = opening_units(store, market, notes)

            intake = _intake(store, rows, source, again, added_units)
            _report_intake(intake, notes)
            if not intake.to_place:
                return _repeated_batch(store, intake, added_units)

            new_units = [units + opened for units, opened in zip(added_units, opening)]
            batch_period = choose_period(store.state.batches, forecast, intake.to_place, period, notes)
            batch = _draw_batch(store, forecast, intake.to_place, batch_period, new_units, source)
            store.append(batch)
            return replace(describe_batch(store, batch), status="preview" if dry_run else "recorded")


def _rows_and_source(
    arrivals: Mapping[str, Any] | PathLike, forecast: Market, reading: ReadOptions, notes: list[str]
) -> tuple[list[Arrival], str]:
    """The rows, and the name of the file that held them, which is empty for a mapping."""
    if isinstance(arrivals, Mapping):
        return parse_arrivals(arrivals, forecast.objects), ""
    return read_arrivals(arrivals, forecast, reading, notes), Path(arrivals).name


def _added_units(added: Mapping[str, int], objects: Sequence[str]) -> list[int]:
    names = Names(objects)
    units = [0] * len(objects)
    for name, count in added.items():
        units[names.find(name)] += whole(count, f"the new units of {name!r}", 0)
    check_limit("units of an object", max(units))
    return units


def _prepare_store(store: LedgerStore, market: Market, objects: list[str], seed: int | None, notes: list[str]) -> None:
    """Start the ledger if it is new, check its seed, and add the objects that it lacks."""
    if store.is_new:
        store.start(market, int(seed or 0))
        notes.append(f"{store.path}: no ledger is there, so this batch starts a new one.")
    if seed is not None and seed != store.seed:
        raise InputError(f"{store.path}: has the seed {store.seed}, which can't change. Leave out --seed.")

    for name in objects[len(store.objects) :]:
        store.add_object(name)


def _intake(store: LedgerStore, rows: list[Arrival], source: str, again: list[str], added: list[int]) -> Intake:
    # The same units as the last batch's suggest that the same command is being run again.
    batches = store.state.batches
    adds_units = any(added) and not (batches and _same_units(batches[-1].added, added))
    try:
        return split_intake(rows, source, store.state, again, adds_units)
    except InputError as error:
        raise InputError(f"{store.path}: {error}") from None


def _same_units(first: list[int], second: list[int]) -> bool:
    """Compare two lists of units, one of which may be longer because objects have opened since."""
    return all(a == b for a, b in zip_longest(first, second, fillvalue=0))


def _report_intake(intake: Intake, notes: list[str]) -> None:
    if intake.returning:
        notes.append(f"Back again: {', '.join(intake.returning)}.")
    if intake.skipped and intake.to_place:
        notes.append(f"Rows that the ledger already has are skipped: {len(intake.skipped):,}.")

    without_unit = [visit.arrival.name for visit in intake.skipped if not visit.holds_unit]
    if without_unit:
        name = without_unit[0]
        hint = f"The row of {name!r} is one that came before. If she is back, pass --again {name!r}."
        if len(without_unit) == len(intake.skipped):  # no occupant's row confirms that the sheet is old
            warnings.warn(hint, ResultWarning, stacklevel=3)
        else:
            notes.append(hint)


def _repeated_batch(store: LedgerStore, intake: Intake, added: list[int]) -> Batch:
    """The latest batch that had any of the skipped rows."""
    batch = max((visit.batch for visit in intake.skipped), key=lambda batch: batch.number)
    if any(added) and not _same_units(batch.added, added):
        raise InputError(
            f"{store.path}: these arrivals already came in batch {batch.number}, without those new units. "
            "Record them with `semgym record --capacity`."
        )
    return replace(describe_batch(store, batch), status="repeated")


def _draw_batch(
    store: LedgerStore, market: Market, arrivals: list[Arrival], period: int, added: list[int], source: str
) -> BatchEvent:
    state = store.state
    number = len(store.batches)
    supply = state.free_with(added)
    rankings = {arrival.name: _without(arrival.ranking, state.declined_by(arrival.name)) for arrival in arrivals}
    # A departure from an overfull object frees no unit, so SEM isn't told of that object's occupants.
    occupants = [visit for visit in state.occupants() if not state.is_overfull(visit.held_object)]

    lotteries = sem_lotteries(market, rankings, period, supply, occupants)
    drawn = draw(lotteries, len(supply), store.seed, number)

    explainer = Explainer(market.objects, supply, supply_after(supply, drawn.values()))
    assignments = []
    for arrival, lottery in zip(arrivals, lotteries):
        declined = [x for tied in arrival.ranking for x in tied if x in state.declined_by(arrival.name)]
        reason = explainer.explain(lottery, drawn[arrival.name], declined)
        assignments.append(Assignment(arrival, lottery, drawn[arrival.name], reason))
    return BatchEvent(number, period, added, supply, assignments, source)


def _without(ranking: Ranking, declined: frozenset[int]) -> Ranking:
    """The ranking without the ``declined`` objects. The last class is the outside option's, and stays even if empty."""
    *classes, outside_class = (tuple(x for x in tied if x not in declined) for tied in ranking)
    return (*(tied for tied in classes if tied), outside_class)
