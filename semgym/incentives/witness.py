"""A profitable lie, in a form that a reader can check by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from semgym.errors import InputError, whole
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import ROUNDOFF, contours, judge
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import Ranking, format_ranking
from semgym.policy.adapters import adapt
from semgym.policy.protocol import PolicyLike
from semgym.policy.situation import Occupants, Situation


@dataclass(frozen=True)
class SetChange:
    objects: list[str]
    truthful_chance: float
    lying_chance: float


@dataclass(frozen=True)
class Witness:
    """A lie, and the upper contour set whose chance it raises. Printing it gives a sentence."""

    type: str
    period: int
    truth: str
    lie: str
    contour: list[str]  # the upper contour set that gains
    truthful_chance: float
    lying_chance: float
    others: dict[str, int] | None = None  # None: the chances are averages over histories and others
    supply: dict[str, int] | None = None
    changes: list[SetChange] = field(default_factory=list)  # of each of her upper contour sets, where known

    @classmethod
    def of(
        cls, market: Market, k: int, period: int, lie: Ranking, contour: int, chances: Sequence[float],
        others: np.ndarray | None = None, supply: np.ndarray | None = None, every_set: np.ndarray | None = None,
    ) -> "Witness":  # fmt: skip
        """Put type ``k``'s ``lie`` in ``period`` into ``market``'s names.

        ``chances`` are those of her set number ``contour``, without and with it, beside ``others`` and ``supply``.
        ``every_set`` (2, sets) has the same for all her sets.
        """
        truth = market.rankings[k]
        objects = market.objects
        sets = [[objects[x] for tied in truth[: r + 1] for x in tied] for r in range(len(truth))]
        changes = [] if every_set is None else every_set.T.tolist()
        return cls(
            market.types[k],
            period,
            format_ranking(truth, objects),
            format_ranking(lie, objects),
            sets[contour],
            float(chances[0]),
            float(chances[1]),
            None if others is None else {name: int(n) for name, n in zip(market.types, others) if n},
            None if supply is None else {name: int(n) for name, n in zip(objects, supply)},
            [SetChange(names, *pair) for names, pair in zip([*sets[:-1], [*sets[-1], "none"]], changes)],
        )

    @property
    def loss(self) -> SetChange | None:
        """The set whose chance the lie lowers most, if it lowers any."""
        worst = min(self.changes, key=lambda each: each.lying_chance - each.truthful_chance, default=None)
        return worst if worst and worst.lying_chance < worst.truthful_chance - ROUNDOFF else None

    def __str__(self) -> str:
        setting = "On average"
        if self.others is not None and self.supply is not None:
            others = ", ".join(f"{count} × {name}" for name, count in self.others.items()) or "nobody"
            setting = f"Beside {others}, with supply {', '.join(f'{name} {n}' for name, n in self.supply.items())}"
        return (
            f"In period {self.period}, type {self.type} ({self.truth}) reports {self.lie}. {setting}, her chance of "
            f"{{{', '.join(self.contour)}}} goes from {self.truthful_chance:.4f} to {self.lying_chance:.4f}."
        ) + self._cost()

    def _cost(self) -> str:
        if self.loss is None:
            return " She loses nothing by it." if self.changes else ""
        names = self.loss.objects
        truthful = self.loss.truthful_chance
        lying = self.loss.lying_chance
        return f" But her chance of {{{', '.join(names)}}} falls from {truthful:.4f} to {lying:.4f}."


def best_lie(
    policy: PolicyLike,
    market: MarketLike,
    type: str,
    others: Mapping[str, int],
    *,
    period: int = 0,
    supply: Sequence[int] | None = None,
    seed: int = 0,
) -> Witness | None:
    """Find the best lie of an agent who knows the others' reports.

    Args:
        policy: Anything that ``evaluate`` takes.
        market: The market.
        type: The name of her true type.
        others: How many others report each type in her period.
        period: Her period. The policy is shown no earlier one, and no unit in use.
        supply: Each object's units. By default, the market's at the start.
        seed: Seeds the draws, if the policy draws inside itself.

    Returns:
        The lie that adds most to one of her upper contour sets, or None if none adds anything.
    """
    market = load_market(market)
    what_if = Counterfactual(adapt(policy, market), market, 2000)
    k = market.type_number(type)
    arrivals = np.zeros(len(market.types), np.int64)
    stock = market.supply if supply is None else supply
    for name, count in others.items():
        arrivals[market.type_number(name)] = whole(count, f"the count of {name!r}", 0)
    if whole(period, "period", 0) >= market.periods or len(stock) != len(market.objects):
        raise InputError(f"the market has {market.periods} periods and {len(market.objects)} objects.")
    units = np.array([whole(count, "supply", 0) for count in stock])
    occupants = Occupants.of(market, period, 0 * units[None], []) if market.dynamics.has_stays else None
    now = Situation.after(None, period, arrivals[None], units[None], occupants)
    lies = what_if.lies(k) or [market.rankings[k]]
    sets = contours(market.rankings[k], len(units))
    truthful, *lying = (what_if.lottery(now, report, seed) for report in (market.rankings[k], *lies))
    verdict = judge(sets, truthful, np.array(lying), 0, what_if.noisy_draws)
    if not (verdict.best_gain > 0 and verdict.sp1_fails.any()):
        return None
    lie, contour = verdict.best
    chances = np.array([sets @ lottery[1] for lottery in (truthful, lying[lie])])
    return Witness.of(market, k, period, lies[lie], contour, chances[:, contour].tolist(), arrivals, units, chances)
