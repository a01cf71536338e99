"""The experiments of Terence Highsmith II, "How to Use Prices for Efficient Online Matching" (arXiv 2604.12181)."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.parallel import Workers
from semgym._internal.printing import Printable
from semgym.equilibrium.certificate import certify
from semgym.equilibrium.solve import Equilibrium, solve
from semgym.errors import whole
from semgym.evaluation.evaluate import evaluate
from semgym.evaluation.intervals import Interval, mean_interval
from semgym.evaluation.optima.optimum import optimal_value
from semgym.market.files import load_market
from semgym.market.market import Market

SIZES = (1, 5, 10, 25)
# As the paper prints them: Table 1's means and standard deviations of 25 runs, and Appendix B's table.
PAPER_TABLE = {
    "sem": {1: (0.870, 0.179), 5: (0.948, 0.060), 10: (0.949, 0.064), 25: (0.924, 0.084)},
    "sd-rtb": {1: (0.760, 0.169), 5: (0.860, 0.074), 10: (0.852, 0.063), 25: (0.820, 0.029)},
}
PAPER_PERTURBATION = {"price_distance": 0.012, "preserved_ties": 1.0, "clearing_error": 0.007}
_SHIFT = 0.025  # Appendix B's epsilon
_SAME_PRICE = 1e-9


@dataclass(frozen=True, repr=False)
class Reproduction(Printable):
    """What ``reproduce`` returns. Printing it gives its tables."""

    seed: int  # the seed of all the experiments
    rates: dict[str, dict[int, np.ndarray]]  # policy -> n -> placement rate in each episode
    # policy -> n -> an exact expected placement rate: SD-RTB's own, or under "sem" the optimal greedy policy's
    exact: dict[str, dict[int, float]]
    # the measures of the paper's Appendix B, on how far prices move when arrival rates are perturbed, by name
    perturbation: dict[str, Interval]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym reproduce --json`` prints."""

        def entry(name: str, n: int) -> dict[str, float | None]:
            rates = self.rates[name][n]
            paper_mean, paper_sd = PAPER_TABLE[name][n]
            return {
                **mean_interval(rates).to_dict(),
                "sd": float(rates.std(ddof=1)),
                "exact": self.exact[name][n],
                "paper": paper_mean,
                "paper_sd": paper_sd,
            }

        return {
            "seed": self.seed,
            "episodes": len(self.rates["sem"][1]),
            "table": {name: {str(n): entry(name, n) for n in SIZES} for name in self.rates},
            "perturbation": {
                name: {**interval.to_dict(), "paper": PAPER_PERTURBATION.get(name)}
                for name, interval in self.perturbation.items()
            },
        }


def exact_sd_rtb(n: int) -> float:
    """SD-RTB's expected placement rate on ``two-homes``. In random order, its 4n arrivals are independent draws."""
    value = np.zeros((2 * n + 1, 2 * n + 1))  # placements to come, by the supply of a and of b
    has_a, has_b = np.indices(value.shape) > 0

    for _ in range(4 * n):
        take_a = 1 + np.roll(value, 1, axis=0)
        take_b = 1 + np.roll(value, 1, axis=1)

        # Half the arrivals accept only a. The other half take either home in stock, at random.
        selective = np.where(has_a, take_a, value)
        flexible = np.where(has_b, np.where(has_a, (take_a + take_b) / 2, take_b), selective)
        value = (selective + flexible) / 2
    return float(value[-1, -1] / (4 * n))


class _Perturbation(NamedTuple):
    """How far an equilibrium moves when the arrival rates are perturbed."""

    price_distance: float  # the largest change in a price, over the median budget
    cutoff_distance: float  # the largest change in a cutoff
    preserved_ties: float  # the share of the tied pairs of prices that stay tied, or NaN if there were none
    clearing_error: float  # of the perturbed equilibrium


def perturbation_study(seed: int, markets: int = 100, perturbations: int = 100) -> dict[str, Interval]:
    """Appendix B: three unit objects, three periods, and all 13 weak orders with flat Dirichlet arrival rates.

    Distances are in the infinity norm; that of prices is over the median budget. Intervals are across markets.
    """
    rng = np.random.default_rng(seed)
    template = _all_weak_orders_market()
    flat = np.ones(len(template.types))

    market_means = []
    for _ in range(markets):
        rates = rng.dirichlet(flat, template.periods)
        base = solve(replace(template, weights=rates))
        shocks = rng.dirichlet(flat, (perturbations, template.periods))
        moves = [_perturbation(base, solve(replace(template, weights=rates + _SHIFT * shock))) for shock in shocks]
        market_means.append(np.mean(moves, axis=0))

    return {name: mean_interval(means) for name, means in zip(_Perturbation._fields, np.transpose(market_means))}


def _all_weak_orders_market() -> Market:
    """Three periods, one unit of each of three objects, and a type for each weak order of the objects."""
    # A weak order is each object's class, with the classes numbered from 0 and none skipped.
    orders = sorted({tuple(np.unique(levels, return_inverse=True)[1]) for levels in np.ndindex(3, 3, 3)})
    types = {
        str(k): [[name for name, its_class in zip("abc", order) if its_class == rank] for rank in range(3)]
        for k, order in enumerate(orders)
    }
    return Market.from_dict({"periods": 3, "objects": dict.fromkeys("abc", 1), "types": types})


def _perturbation(base: Equilibrium, moved: Equilibrium) -> _Perturbation:
    ties = _tied_pairs(base.prices)
    return _Perturbation(
        price_distance=np.abs(moved.prices - base.prices).max() / np.median(base.budgets),
        cutoff_distance=np.abs(np.asarray(moved.cutoffs) - np.asarray(base.cutoffs)).max(),
        preserved_ties=len(ties & _tied_pairs(moved.prices)) / len(ties) if ties else np.nan,
        clearing_error=certify(moved).error,
    )


def _tied_pairs(prices: np.ndarray) -> set[tuple[int, int]]:
    return {(x, y) for x, y in combinations(range(len(prices)), 2) if abs(prices[x] - prices[y]) < _SAME_PRICE}


def reproduce(episodes: int = 2000, seed: int = 0, workers: Workers | None = None) -> Reproduction:
    """Reproduce the experiments of the SEM paper, "How to Use Prices for Efficient Online Matching".

    Args:
        episodes: The number of episodes for each policy and market size in the paper's Table 1.
        seed: Seeds every draw.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        The placement rates for the paper's Table 1 and its density figure, with exact values to compare them with.
        The result also holds the measures of the paper's Appendix B.
    """
    markets = {n: load_market("two-homes", n) for n in SIZES}
    episodes = whole(episodes, "episodes", 2)

    rates = {
        name: {
            n: evaluate(name, market, episodes, seed, workers=workers)["placement_rate"]
            for n, market in markets.items()
        }
        for name in PAPER_TABLE
    }
    exact = {
        "sem": {n: optimal_value(market, "placement") for n, market in markets.items()},
        "sd-rtb": {n: exact_sd_rtb(n) for n in SIZES},
    }
    return Reproduction(seed, rates, exact, perturbation_study(seed))
