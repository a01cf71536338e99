"""A ledger as one page for a manager: who is where, who waits, and occupancy over time."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date, timedelta
from functools import partial
from itertools import accumulate

from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from semgym.placement.ledger import capacities_of, entries_of, occupants_of
from semgym.placement.spells import Spell, capacities_over_time, spells_of, waiting_among
from semgym.placement.storage.store import LedgerStore
from semgym.report.ledger_tables import history_table, occupancy_table, residents_table, waiting_table
from semgym.report.plots.figures import Plot, legend
from semgym.report.table import Finding, Part

_MOST_OBJECTS_PLOTTED = 12
_LATEST_ENTRIES = 20
_MARGIN = timedelta(days=3)  # beyond the first and the last date, so that each change shows as a step

Steps = list[tuple[date, int]]  # each date on which a count changes, with the count from then on


def ledger_parts(store: LedgerStore, today: date) -> list[Part]:
    spells = spells_of(store)
    waiting = waiting_among(spells, store)
    residents = [spell for spell in spells if spell.now == "placed"]
    capacities = capacities_of(store)

    in_use = f"Units in use on {today}: {len(residents):,} of {sum(capacities.values()):,}."
    if waiting:
        queue = f"Waiting: {len(waiting):,}. {waiting[0].name} has waited longest, since {waiting[0].waiting_since}."
    else:
        queue = "Nobody is waiting."

    return [
        Finding(f"{in_use} {queue}"),
        *([waiting_table(waiting, today)] if waiting else []),
        residents_table(residents, store.objects, today),
        occupancy_table(capacities, store.free_units(), occupants_of(store)),
        history_table(entries_of(store)[-_LATEST_ENTRIES:], "The latest entries"),
    ]


def ledger_plots(store: LedgerStore) -> list[Plot]:
    """Occupancy over time, in all and for each of the largest objects."""
    spells = spells_of(store)
    if not spells:
        return []
    capacities = capacities_over_time(store)
    waiting = _count_over_time(spell.waited for spell in spells if spell.waited)

    def occupancy(objects: Sequence[str]) -> dict[str, Steps]:
        return {
            "capacity": [(day, sum(units[name] for name in objects)) for day, units in capacities],
            "in use": _count_over_time(_stays(spells, objects)),
        }

    overall = occupancy(store.objects) | {"waiting": waiting}
    days = [day for steps in overall.values() for day, _ in steps if day != date.min] or [date.today()]
    span = max(min(days), date.min + _MARGIN) - _MARGIN, min(max(days), date.max - _MARGIN) + _MARGIN

    final = capacities[-1][1]
    largest = sorted(store.objects, key=lambda name: -final[name])[:_MOST_OBJECTS_PLOTTED]
    caption = "The counts at the end of each day, up to the latest change. A household counts as one."
    plots = [Plot("Occupancy over time", partial(_draw, overall, span), caption=caption, leads=True)]
    plots += [
        Plot(name, partial(_draw, occupancy([name]), span), size=(4.4, 2.2))
        for name in store.objects
        if name in largest
    ]
    return plots


def _stays(spells: Sequence[Spell], objects: Sequence[str]) -> list[tuple[date, date | None]]:
    wanted = set(objects)
    return [(spell.since, spell.until) for spell in spells if spell.since and spell.object in wanted]


def _count_over_time(intervals: Iterable[tuple[date, date | None]]) -> Steps:
    changes: Counter[date] = Counter({date.min: 0})
    for start, end in intervals:
        changes[start] += 1
        if end is not None:
            changes[end] -= 1

    days = sorted(changes)
    return list(zip(days, accumulate(changes[day] for day in days)))


def _draw(series: dict[str, Steps], span: tuple[date, date], axes: Axes) -> None:
    styles = {"capacity": ("0.45", "--"), "in use": ("C0", "-"), "waiting": ("C3", "-")}
    first, last = span
    lines = []
    for name, steps in series.items():
        days = [*(max(day, first) for day, _ in steps), last]
        counts = [*(count for _, count in steps), steps[-1][1]]
        colour, dashes = styles[name]
        lines += axes.step(days, counts, where="post", color=colour, linestyle=dashes)  # type: ignore[arg-type]

    locator = AutoDateLocator(minticks=3, maxticks=7)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    highest = max(count for steps in series.values() for _, count in steps)
    axes.set(ylabel="units", ylim=(-0.05 * max(highest, 1), 1.4 * max(highest, 1)))
    legend(axes, lines, list(series), in_a_row=True)
