"""How a policy's outcome approaches efficiency as the market grows."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semgym._internal.parallel import Workers
from semgym._internal.printing import Printable
from semgym.equilibrium.solve import solve
from semgym.errors import InputError, ResultWarning, whole
from semgym.evaluation.comparison import default_episodes, named
from semgym.evaluation.evaluate import Evaluation, compute_all, evaluate_all, warn_of_repairs
from semgym.evaluation.intervals import Interval, mean_interval, ratio_interval, share_interval
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.policy.protocol import Policies
from semgym.policy.setting import Setting, settings_document
from semgym.policy.spec import adapt
from semgym.simulator.trace import Trace

RATES = ("efficiency_gap", "equilibrium_distance", "placement_rate")  # the measures that are per arrival
MEASURES = (*RATES, "largest_distance", "beyond_epsilon")
HIDDEN_MIX = (
    "The market has a hidden mix, which is outside the paper's theorem: arrivals never settle on the forecast, so "
    "no policy need approach its equilibrium."
)
STAYS = "A market with stays is outside the paper's theorem, and has no equilibrium to measure a distance from."


@dataclass(frozen=True, repr=False)
class Convergence(Printable):
    """What ``converge`` returns. Printing it gives its tables.

    Attributes:
        market: The base market, whose arrivals and supply are multiplied by each size.
        seed: The seed of the episodes and the policies.
        episodes: The number of episodes at each size.
        policies: ``policies[name][n][measure]`` is an array of the measure's value in each episode, for one policy at
            size n.
        arrivals: For each size, each episode's number of arrivals.
        epsilon: The threshold of the measure ``beyond_epsilon``, which is the probability that ``largest_distance`` is
            at least ``epsilon``.
        settings: For each policy, the ``Setting`` (env, wrappers and normalisation) in which it was evaluated.
    """

    market: Market
    seed: int
    episodes: int
    policies: dict[str, dict[int, dict[str, np.ndarray]]]
    arrivals: dict[int, np.ndarray] = field(default_factory=dict)
    epsilon: float = 0.05
    settings: dict[str, Setting] = field(default_factory=dict)

    def interval(self, policy: str, n: int, measure: str) -> Interval:
        """Return the mean and 95% confidence interval of ``measure`` for ``policy`` at size ``n``.

        The mean of a per-arrival measure is its total over all episodes, divided by the total number of arrivals.
        """
        values = self.policies[policy][n][measure]
        needs_equilibrium = measure not in ("efficiency_gap", "placement_rate")
        if needs_equilibrium and self.market.dynamics.has_stays:
            return Interval(np.nan, np.nan, np.nan)
        if measure == "beyond_epsilon":
            return share_interval(values > 0)
        if measure not in RATES:
            return mean_interval(values).within(0, 1)

        arrivals = self.arrivals.get(n, np.ones(len(values)))
        most = np.inf if measure == "efficiency_gap" else 1
        return ratio_interval(np.nan_to_num(values) * arrivals, arrivals, step=1).within(0, most)

    @property
    def notes(self) -> list[str]:
        """Caveats that apply if the market has a hidden mix or stays, which the paper's theorem doesn't cover."""
        notes = []
        if self.market.mix_concentration is not None:
            notes.append(HIDDEN_MIX)
        if self.market.dynamics.has_stays:
            notes.append(STAYS)
        return notes

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym converge --json`` prints."""
        results = {
            name: {str(n): {measure: self.interval(name, n, measure).to_dict() for measure in MEASURES} for n in sizes}
            for name, sizes in self.policies.items()
        }
        arguments = {"seed": self.seed, "episodes": self.episodes, "epsilon": self.epsilon}
        return {**arguments, "settings": settings_document(self.settings), "policies": results, "notes": self.notes}


def checked_sizes(sizes: Iterable[int]) -> list[int]:
    """The distinct replica sizes, smallest first."""
    checked = sorted({whole(n, "a size") for n in sizes})
    if not checked:
        raise InputError("give at least one size, such as 1,10,100.")
    return checked


def _class_shares(market: Market) -> np.ndarray:
    """(T, C) each type's chance of each class in the large market."""
    equilibrium = solve(market)
    return np.array([np.bincount(market.graph.edge_class, equilibrium.edge_lottery(t)) for t in range(market.periods)])


def equilibrium_distance(result: Evaluation) -> np.ndarray:
    """The share of arrivals who would have to change class for each type's shares to be the large market's.

    It compares classes, not objects: the equilibrium fixes the first, and leaves freedom in the second.
    """
    shares = _class_shares(result.market)
    misplaced = [_arrivals_in_excess(result.market, trace, shares) for trace in result.traces]
    return result.per_arrival(np.concatenate(misplaced))


def _arrivals_in_excess(market: Market, trace: Trace, shares: np.ndarray) -> np.ndarray:
    """For each episode, the arrivals who hold a class beyond its share of their type and period."""
    graph = market.graph
    episode, period, edge, count = trace.placed.T
    held_class = graph.edge_class[edge]
    moment = episode * market.periods + period  # numbers each period of each episode

    # A cohort is one type's arrivals at one moment, and a holding is the part of a cohort that got one class.
    _, cohort_of_row = np.unique(moment * graph.types + graph.edge_type[edge], return_inverse=True)
    _, first_row, holding_of_row = np.unique(
        moment * shares.shape[1] + held_class, return_index=True, return_inverse=True
    )

    cohort_size = np.bincount(cohort_of_row, count)[cohort_of_row[first_row]]
    expected = cohort_size * shares[period[first_row], held_class[first_row]]
    excess = np.maximum(np.bincount(holding_of_row, count) - expected, 0)
    return np.bincount(episode[first_row], excess, len(trace.seeds))


def largest_distance(result: Evaluation) -> np.ndarray:
    """The norm of the paper's Definition 4: the most by which any type's chance of a class is off, in any period.

    A rare type counts as much as a common one, whenever it comes.
    """
    shares = _class_shares(result.market)
    return np.concatenate([_largest_distance(result.market, trace, shares) for trace in result.traces])


def _largest_distance(market: Market, trace: Trace, shares: np.ndarray) -> np.ndarray:
    graph = market.graph
    class_type = graph.edge_type[graph.first_edge[:-1]]

    largest = np.zeros(len(trace.seeds))
    for episode, periods in enumerate(trace.episodes(market)):
        for now, lottery in periods:
            distances = np.abs(np.bincount(graph.edge_class, lottery) - shares[now.period])
            type_arrived = now.arrivals[0, class_type] > 0
            largest[episode] = distances[type_arrived].max(initial=largest[episode])
    return largest


def _measures(result: Evaluation, epsilon: float) -> dict[str, np.ndarray]:
    """Each of ``MEASURES`` in each episode. With stays there is no equilibrium, so the distances are NaN."""
    if result.market.dynamics.has_stays:
        distance = largest = beyond_epsilon = np.full(len(result.arrivals), np.nan)
    else:
        distance = equilibrium_distance(result)
        largest = largest_distance(result)
        beyond_epsilon = (largest >= epsilon).astype(float)

    return {
        "efficiency_gap": result["efficiency_gap"],
        "equilibrium_distance": distance,
        "placement_rate": result["placement_rate"],
        "largest_distance": largest,
        "beyond_epsilon": beyond_epsilon,
    }


def converge(
    market: MarketLike,
    policies: Policies = ("sem", "sd-rtb"),
    sizes: Iterable[int] = (1, 10, 100, 1000, 10_000),
    episodes: int | None = None,
    seed: int = 0,
    *,
    epsilon: float = 0.05,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Convergence:
    """Measure each policy's efficiency, and its distance from the large-market equilibrium, as the market grows.

    Args:
        market: The base market, whose arrivals and supply are multiplied by each size.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts.
        sizes: The market sizes to play. Size n has n times the arrivals and the supply.
        episodes: Episodes at each size. The default is 200, or fewer for a large market.
        seed: Seeds the episodes and the policies.
        epsilon: The tolerance of the paper's Definition 4. The measure ``beyond_epsilon`` is the probability that an
            episode's largest distance from the equilibrium is at least ``epsilon``.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        The measures for each policy and size.
    """
    market = load_market(market)
    if not 0 < epsilon <= 1:
        raise InputError(f"epsilon must be above 0 and at most 1, not {epsilon}.")
    if market.mix_concentration is not None:
        warnings.warn(HIDDEN_MIX, ResultWarning, stacklevel=2)

    episodes = default_episodes(market) // 5 if episodes is None else episodes
    replicas = {n: market.replica(n) for n in checked_sizes(sizes)}
    specs = {name: adapt(policy, market, allow_pickle=allow_pickle) for name, policy in named(policies).items()}

    runs = [(name, n) for name in specs for n in replicas]
    results = evaluate_all([(specs[name], replicas[n]) for name, n in runs], episodes, seed, workers or Workers())
    compute_all(results, "efficiency_gap")

    measures: dict[str, dict[int, dict[str, np.ndarray]]] = {name: {} for name in specs}
    arrivals = {}
    for (name, n), result in zip(runs, results):
        warn_of_repairs(name, float(result.repaired.mean()), f"episode at n = {n}")
        measures[name][n] = _measures(result, epsilon)
        arrivals[n] = result.arrivals

    settings = {name: spec.setting for name, spec in specs.items()}
    return Convergence(market, seed, episodes, measures, arrivals, epsilon, settings)
