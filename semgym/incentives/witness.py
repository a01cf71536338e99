"""A profitable lie, in a form that a reader can check by hand."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from semgym.errors import InputError, whole
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.judge import MEASURING, ROUNDOFF, contours, judge
from semgym.incentives.lies import Report, truth_of
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.market.rankings import format_ranking
from semgym.policy.protocol import PolicyLike
from semgym.policy.spec import adapt
from semgym.simulator.situation import Occupants, Situation
from semgym.simulator.state import COHORT_COLUMNS

_LOTTERY_DRAWS = 2000  # behind each lottery that ``best_lie`` has to estimate


@dataclass(frozen=True)
class SetChange:
    """What a lie does to her chance of one upper contour set."""

    objects: list[str]  # the names of the set's objects
    truthful_chance: float  # her chance of the set if she tells the truth
    lying_chance: float  # her chance of the set if she lies


@dataclass(frozen=True)
class Witness:
    """An example of a profitable lie, with the upper contour set whose probability the lie raises.

    An *upper contour set* is an object together with every object that the agent likes at least as much. Printing a
    ``Witness`` describes the lie in words.
    """

    type: str  # the name of the lying agent's true type
    period: int  # the period in which she arrives
    truth: str  # her true ranking
    lie: str  # the ranking that she reports
    contour: list[str]  # the names of the objects in the upper contour set whose probability rises
    truthful_chance: float  # her chance of that set if she tells the truth
    lying_chance: float  # her chance of that set if she lies
    # the number of other arrivals of each type, or None if the probabilities are averages over episodes
    others: dict[str, int] | None = None
    supply: dict[str, int] | None = None  # each object's free units, or None if the probabilities are averages
    # her probability of each upper contour set with the truth and with the lie, or empty if these aren't known
    changes: list[SetChange] = field(default_factory=list)
    true_stay: str | None = None  # her true stay in words, if she lies about it
    claimed_stay: str | None = None  # the stay that she reports, if it is false

    @classmethod
    def of(
        cls, market: Market, k: int, period: int, lie: Report, contour: int, chances: Sequence[float],
        others: np.ndarray | None = None, supply: np.ndarray | None = None, every_set: np.ndarray | None = None,
    ) -> "Witness":  # fmt: skip
        """Build a witness for an agent of type number ``k`` who reports ``lie`` in ``period``.

        ``market`` provides the names of the types and objects. ``contour`` is the number of the upper contour set that
        gains, and ``chances`` holds that set's probability with the truth and with the lie. ``others`` counts the other
        arrivals of each type, and ``supply`` counts each object's free units. ``every_set`` is a (2, sets) array of the
        same two probabilities for each of her upper contour sets.
        """
        truth = market.rankings[k]
        objects = market.objects
        sets = [[objects[x] for tied in truth[: r + 1] for x in tied] for r in range(len(truth))]

        changes = []
        if every_set is not None:
            with_outside_option = [*sets[:-1], [*sets[-1], "none"]]
            changes = [SetChange(names, *pair) for names, pair in zip(with_outside_option, every_set.T.tolist())]

        true_stay, claimed_stay = _false_stay(market, k, lie)
        return cls(
            type=market.types[k],
            period=period,
            truth=format_ranking(truth, objects),
            lie=format_ranking(lie.ranking, objects),
            contour=sets[contour],
            truthful_chance=float(chances[0]),
            lying_chance=float(chances[1]),
            others=None if others is None else {name: int(n) for name, n in zip(market.types, others) if n},
            supply=None if supply is None else {name: int(n) for name, n in zip(objects, supply)},
            changes=changes,
            true_stay=true_stay,
            claimed_stay=claimed_stay,
        )

    @property
    def loss(self) -> SetChange | None:
        """The change in the upper contour set whose probability the lie lowers most, or None if it lowers none."""
        worst = min(self.changes, key=lambda each: each.lying_chance - each.truthful_chance, default=None)
        return worst if worst and worst.lying_chance < worst.truthful_chance - ROUNDOFF else None

    def __str__(self) -> str:
        setting = "On average"
        if self.others is not None and self.supply is not None:
            others = ", ".join(f"{count} × {name}" for name, count in self.others.items()) or "nobody"
            supply = ", ".join(f"{name} {units}" for name, units in self.supply.items())
            setting = f"Beside {others}, with supply {supply}"

        says = _says(self.truth, self.lie, self.true_stay, self.claimed_stay)
        sentences = [
            f"In period {self.period}, type {self.type} ({self.truth}) {says}.",
            f"{setting}, her chance of {braced(self.contour)} goes from {_from_to(self)}.",
        ]
        if self.loss:
            sentences.append(f"But her chance of {braced(self.loss.objects)} falls from {_from_to(self.loss)}.")
        elif self.changes:
            sentences.append("She loses nothing by it.")
        return " ".join(sentences)


def falsehood(market: Market, k: int, lie: Report) -> str:
    """What an agent of type k says, in words that tell whether her ranking, her stay or both are false."""
    truth, ranking = (format_ranking(each, market.objects) for each in (market.rankings[k], lie.ranking))
    return _says(truth, ranking, *_false_stay(market, k, lie))


def _false_stay(market: Market, k: int, lie: Report) -> tuple[str | None, str | None]:
    """Her true stay and the one that she claims, in words, if they differ."""
    stay = truth_of(market, k).stay
    return (stay.describe(), lie.stay.describe()) if stay and lie.stay and stay != lie.stay else (None, None)


def _says(truth: str, lie: str, true_stay: str | None, claimed_stay: str | None) -> str:
    if claimed_stay is None:
        return f"reports {lie}"
    stay = f"claims to stay {claimed_stay} instead of {true_stay}"
    return stay if lie == truth else f"reports {lie}, and {stay}"


def braced(names: list[str]) -> str:
    return "{" + ", ".join(names) + "}"


def _from_to(change: Witness | SetChange) -> str:
    return f"{change.truthful_chance:.4f} to {change.lying_chance:.4f}"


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
        type: The name of the lying agent's true type.
        others: The number of other arrivals in her period who report each type, by the type's name.
        period: The period in which she arrives. The policy is shown no earlier arrivals, and no units in use.
        supply: Each object's free units. The default is the market's starting supply.
        seed: Seeds the samples that estimate the lotteries, if the policy returns random outcomes rather than
            probabilities.

    Returns:
        The lie that adds most to the probability of one of her upper contour sets, or None if no lie adds anything.
    """
    market = load_market(market)
    what_if = Counterfactual(adapt(policy, market), market, _LOTTERY_DRAWS)
    k = market.type_number(type)
    now = _situation(market, others, period, market.supply if supply is None else supply)

    truth = truth_of(market, k)
    lies = what_if.lies(k) or [truth]
    truthful = what_if.lottery(now, truth, seed)
    lying = np.array([what_if.lottery(now, lie, seed) for lie in lies])

    sets = contours(truth.ranking, len(market.objects))
    judgement = judge(sets, truthful, lying, 0, what_if.noisy_draws)
    fails_sp1 = judgement.fails_sp1.any() or judgement.fails_literal_sp1.any()
    if not (judgement.best_gain > 0 and fails_sp1):
        return None

    lie = judgement.best_lie
    contour = judgement.best_contour
    every_set = np.array([sets @ truthful[MEASURING], sets @ lying[lie, MEASURING]])
    chances = every_set[:, contour].tolist()
    return Witness.of(market, k, period, lies[lie], contour, chances, now.arrivals[0], now.supply[0], every_set)


def _situation(market: Market, others: Mapping[str, int], period: int, supply: Sequence[int] | np.ndarray) -> Situation:
    """Check the arguments of ``best_lie``, and make them a period with no history and no unit in use."""
    arrivals = np.zeros(len(market.types), np.int64)
    for name, count in others.items():
        arrivals[market.type_number(name)] = whole(count, f"the count of {name!r}", 0)
    if whole(period, "period", 0) >= market.periods or len(supply) != len(market.objects):
        raise InputError(
            f"the market has {market.periods} periods and {len(market.objects)} objects. Give a period from 0 to "
            f"{market.periods - 1}, and a supply with one number for each object."
        )
    units = np.array([whole(count, "supply", 0) for count in supply])

    nobody = np.zeros((0, COHORT_COLUMNS), np.int64)
    occupants = Occupants.of(market, period, [nobody]) if market.dynamics.has_stays else None
    return Situation.after(None, period, arrivals[None], units[None], occupants)
