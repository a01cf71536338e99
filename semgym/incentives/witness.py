"""A profitable lie, in a form that a reader can check by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym.errors import InputError, whole
from semgym.incentives.bench import Bench
from semgym.incentives.judge import contours, judge
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Ranking, format_ranking
from semgym.policy.entrant import Entrant
from semgym.policy.players import Situation


@dataclass(frozen=True)
class Witness:
    type: str
    period: int
    truth: str
    lie: str
    contour: list[str]  # the upper contour set that gains
    truthful_chance: float
    lying_chance: float
    others: dict[str, int] | None = None  # None: the chances are averages over histories and others
    supply: dict[str, int] | None = None

    @classmethod
    def of(
        cls, market: Market, k: int, period: int, lie: Ranking, contour: int, chances: Sequence[float],
        others: np.ndarray | None = None, supply: np.ndarray | None = None,
    ) -> "Witness":  # fmt: skip
        truth, objects = market.rankings[k], market.objects
        return cls(
            market.types[k],
            period,
            format_ranking(truth, objects),
            format_ranking(lie, objects),
            [objects[x] for tied in truth[: contour + 1] for x in tied],
            float(chances[0]),
            float(chances[1]),
            None if others is None else {name: int(n) for name, n in zip(market.types, others) if n},
            None if supply is None else {name: int(n) for name, n in zip(objects, supply)},
        )

    def __str__(self) -> str:
        setting = "On average"
        if self.others is not None and self.supply is not None:
            others = ", ".join(f"{count} × {name}" for name, count in self.others.items()) or "nobody"
            setting = f"Beside {others}, with supply {', '.join(f'{name} {n}' for name, n in self.supply.items())}"
        return (
            f"In period {self.period}, type {self.type} ({self.truth}) reports {self.lie}. {setting}, her chance of "
            f"{{{', '.join(self.contour)}}} goes from {self.truthful_chance:.4f} to {self.lying_chance:.4f}."
        )


def best_lie(
    policy: Any,
    market: MarketLike,
    type: str,
    others: Mapping[str, int],
    *,
    period: int = 0,
    supply: Sequence[int] | None = None,
    seed: int = 0,
) -> Witness | None:
    """The best lie of an agent who knows the others' reports (counts by type), or None if no lie gains anything."""
    market = load_market(market)
    bench, k = Bench(Entrant.of(policy, market), market, 2000), market.type_number(type)
    arrivals, stock = np.zeros(len(market.types), np.int64), market.supply if supply is None else supply
    for name, count in others.items():
        arrivals[market.type_number(name)] = whole(count, f"the count of {name!r}", 0)
    if whole(period, "period", 0) >= market.periods or len(stock) != len(market.objects):
        raise InputError(f"the market has {market.periods} periods and {len(market.objects)} objects.")
    units = np.array([whole(count, "supply", 0) for count in stock])
    now = Situation(period, arrivals[None], units[None], np.zeros((1, 3, len(units))))
    lies, sets = bench.lies(k) or [market.rankings[k]], contours(market.rankings[k], len(units))
    truthful, *lying = (bench.lottery(now, report, seed) for report in (market.rankings[k], *lies))
    verdict = judge(sets, truthful, np.array(lying), 0)
    lie, contour = verdict.best
    chances = [lottery[1] @ sets[contour] for lottery in (truthful, lying[lie])]
    return (
        Witness.of(market, k, period, lies[lie], contour, chances, arrivals, units) if verdict.best_gain > 0 else None
    )
