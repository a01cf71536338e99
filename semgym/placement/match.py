"""Today's arrivals in, today's placements out."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from semgym.errors import InputError, fold, whole
from semgym.limits import check_limit
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Names, Ranking, parse_ranking
from semgym.placement.draw import Ticket, draw
from semgym.placement.ledger import Batch, Book, open_book
from semgym.placement.reasons import explain
from semgym.policy.base import Policy
from semgym.policy.registry import make_policy
from semgym.readers.importer import read_roster
from semgym.readers.options import ReadOptions
from semgym.storage import PathLike


def match(
    market: MarketLike,
    arrivals: Mapping[str, Any] | PathLike,
    ledger: PathLike,
    *,
    period: int | None = None,
    seed: int | None = None,
    added: Mapping[str, int] | None = None,
    dry_run: bool = False,
    notes: list[str] | None = None,
    **options: Any,
) -> Batch:
    """Place one batch with SEM, and record it in the ledger, which is started if it isn't there.

    Args:
        market: The forecast, and a new ledger's supply.
        arrivals: Names with rankings such as ``"a = b > c"``, or a table's path.
        ledger: The ledger's path.
        period: The batch's period. By default, the one after the last batch's.
        seed: A new ledger's seed, by default 0. It can't change later.
        added: New units, by object.
        dry_run: Whether only to show what the real run would do.
        notes: A list that collects what the table's reader understood.
        **options: How to read the table. See ``ReadOptions``.

    Returns:
        The batch's placements. One that is already recorded comes back as it was.
    """
    market = load_market(market)
    names, units = Names(market.objects), [0] * len(market.objects)
    if isinstance(arrivals, Mapping):
        wishes = _parse(arrivals, names)
    else:
        wishes = _read(arrivals, market, ReadOptions(**options), [] if notes is None else notes)
    for name, count in (added or {}).items():
        units[names.find(name)] += whole(count, f"the new units of {name!r}", 0)
    check_limit("units of an object", max(units))
    with open_book(ledger, keep=not dry_run) as book:
        if book.is_new:
            book.begin(market, whole(seed or 0, "seed", 0))
            if notes is not None:
                notes.append(f"{ledger}: no ledger is there, so this batch starts a new one.")
        elif faults := book.faults():
            raise InputError(f"{ledger}: has been altered or damaged: {'; '.join(faults[:5])}. Nothing was recorded.")
        _check_same(ledger, book, market, seed)
        if (earlier := _earlier_batch(ledger, book, wishes, units)) is not None:
            return replace(book.batch(earlier), status="repeated")
        periods = book.periods()
        period = _period(periods, period, market.periods)
        before = [left + new for left, new in zip(book.supply(), units)]
        tickets = _tickets(market, wishes, period, before)
        drawn = draw(tickets, len(before), book.seed, len(periods))
        after = (before - np.bincount(list(drawn.values()), minlength=len(before) + 1)[:-1]).tolist()
        rows = [(t, drawn[t.name], explain(t, drawn[t.name], market.objects, before, after)) for t in tickets]
        book.record(len(periods), period, units, before, after, rows)
        return replace(book.batch(len(periods)), status="preview" if dry_run else "recorded")


def _parse(arrivals: Mapping[str, Any], names: Names) -> dict[str, Ranking]:
    if not arrivals:
        raise InputError("there are no arrivals to place. To pass over a period, give the next batch its period.")
    if len({fold(str(name)) for name in arrivals}) < len(arrivals):
        raise InputError("two arrivals' names differ only in case or spacing. Tell them apart.")
    wishes = {}
    for name, written in arrivals.items():
        if not isinstance(name, str) or not name.strip() or name.encode(errors="replace").decode() != name:
            raise InputError(f"each arrival needs a name in text, not {name!r}.")
        try:
            wishes[name] = parse_ranking(written, names)
        except InputError as error:
            raise InputError(f"the arrival {name!r}: {error}") from None
    return wishes


def _read(path: PathLike, market: Market, options: ReadOptions, notes: list[str]) -> dict[str, Ranking]:
    roster, lines = read_roster(path, market.objects, options, notes), dict[str, int]()
    if roster.names is None or set(roster.counts) != {1}:
        raise InputError(f"{path}: each row must be one named arrival. Add a column of names, or give --id-column.")
    for name, line in zip(roster.names, roster.lines):
        if not name:
            raise InputError(f"{path}, line {line}: the arrival has no name. Give each a name or an id.")
        if lines.setdefault(fold(name), line) != line:
            raise InputError(f"{path}, line {line}: {name!r} is already on line {lines[fold(name)]}. Tell them apart.")
    return dict(zip(roster.names, roster.rankings))


def _check_same(path: PathLike, book: Book, market: Market, seed: int | None) -> None:
    """The forecast may be refitted as the ledger goes on, but not the objects or their starting supply."""
    if market.objects != book.market.objects or not np.array_equal(market.supply, book.market.supply):
        raise InputError(
            f"{path}: was started with other objects or supply than this market's. "
            "Use the same market and --add for new units, or start another ledger."
        )
    if seed is not None and seed != book.seed:
        raise InputError(f"{path}: has the seed {book.seed}, which can't change. Leave out --seed.")


def _earlier_batch(path: PathLike, book: Book, wishes: dict[str, Ranking], units: list[int]) -> int | None:
    """The number of the batch that these arrivals repeat. Any other overlap is refused."""
    for name in wishes:
        if (number := book.batch_of(name)) is not None:
            recorded = {fold(ticket.name): ticket.ranking for ticket, _, _ in book.rows(number)}
            added = {place: count for place, count in zip(book.market.objects, units) if count}
            if recorded == {fold(who): wish for who, wish in wishes.items()} and added in (
                {},
                book.batch(number).added,
            ):
                return number
            raise InputError(
                f"{path}: {name!r} already came in batch {number}, and this batch isn't the same one. "
                "Remove those who came before; someone who arrives again needs a new id."
            )
    return None


def _period(past: list[int], asked: int | None, periods: int) -> int:
    last = past[-1] if past else -1
    period = last + 1 if asked is None else whole(asked, "period", max(last, 0))
    if period >= periods:
        raise InputError(
            f"the market's periods are 0 to {periods - 1}, so it has no period {period}. "
            f"Use --period {periods - 1} to go on in the last one, or a market with more periods."
        )
    return period


def _tickets(market: Market, wishes: dict[str, Ranking], period: int, supply: list[int]) -> list[Ticket]:
    extended, _ = market.admit(sorted(set(wishes.values())))  # sorted, so that the rows' order can't matter
    _, types = extended.admit(wishes.values())
    arrivals, edges = np.bincount(types, minlength=len(extended.types)), extended.graph.type_edges
    lottery = cast(Policy, make_policy("sem", extended)).lottery(period, arrivals, np.array(supply, np.int64)).tolist()
    return [
        Ticket(name, wish, tuple(lottery[edges[k] : edges[k + 1]])) for (name, wish), k in zip(wishes.items(), types)
    ]
