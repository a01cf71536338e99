"""How a policy's outcome approaches efficiency as the market grows."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np

from semgym._internal.parallel import Workers
from semgym._internal.printing import Publishable
from semgym.equilibrium.solve import solve
from semgym.errors import InputError, ResultWarning, whole
from semgym.evaluation.audits import improved
from semgym.evaluation.comparison import adapt_entries, default_episodes, named
from semgym.evaluation.evaluate import evaluate_all, warn_of_repairs
from semgym.evaluation.intervals import Interval, across_seeds, mean_interval, ratio_interval, share_interval
from semgym.evaluation.results import Evaluation, compute_all
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.policy.protocol import Policies
from semgym.policy.setting import Setting, settings_document
from semgym.policy.spec import PolicySpec
from semgym.simulator.trace import Trace

RATES = ("efficiency_gap", "equilibrium_distance", "placement_rate")  # the measures that are per arrival
MEASURES = (*RATES, "largest_distance", "beyond_epsilon", "largest_equilibrium_distance")
_SEPARATE_SEEDS = 2**32  # added to the seed
HIDDEN_MIX = (
    "The market has a hidden mix, which is outside the paper's theorem: arrivals never settle on the forecast, so "
    "no policy need approach its equilibrium."
)
STAYS = "A market with stays is outside the paper's theorem, and has no equilibrium to measure a distance from."


@dataclass(frozen=True, repr=False)
class Convergence(Publishable):
    """What ``converge`` returns. Printing it gives its tables.

    Attributes:
        market: The base market, whose arrivals and supply are multiplied by each size.
        seed: The seed of the episodes and the policies.
        episodes: The number of episodes at each size.
        policies: ``policies[name][n][measure]`` is an array of the measure's value in each episode, for one policy at
            size n. For an entry of several training seeds, the array has a row for each seed.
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
            by_seed = [share_interval(row > 0) for row in np.atleast_2d(values)]
            return by_seed[0] if len(by_seed) == 1 else across_seeds(by_seed).within(0, 1)
        if measure not in RATES:
            return mean_interval(values).within(0, 1)

        arrivals = self.arrivals.get(n, np.ones(values.shape[-1]))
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


def _efficient_shares(result: Evaluation) -> np.ndarray:
    """(T, C) each type's chance of each class, when the policy's mean allocation is improved until it is efficient.

    Definition 4 lets a policy tend to any efficient allocation. If it does tend to one, this estimates it.
    """
    market = result.market
    graph = market.graph
    flows = np.zeros((market.periods, len(graph.edge_type)))
    for trace in result.traces:
        _, period, edge, count = trace.placed.T
        np.add.at(flows, (period, edge), count)
    units = np.sum([trace.units(market).sum(0) for trace in result.traces], axis=0)

    by_class = np.add.reduceat(improved(graph, flows, units), graph.first_edge[:-1], axis=1)
    arrivals = np.add.reduceat(by_class, graph.first_class[:-1], axis=1)[:, graph.edge_type[graph.first_edge[:-1]]]
    never_came = arrivals < 0.5  # for such a type and period, the policy has shown nothing
    return np.where(never_came, _class_shares(market), by_class / np.maximum(arrivals, 0.5))


def largest_distance(result: Evaluation, shares: np.ndarray) -> np.ndarray:
    """The norm of the paper's Definition 4: the most by which any type's chance of a class is off, in any period.

    A rare type counts as much as a common one, whenever it comes.
    """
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


def _measures(result: Evaluation, efficient: np.ndarray | None, epsilon: float) -> dict[str, np.ndarray]:
    """Each of ``MEASURES`` in each episode. With stays there are no ``efficient`` shares, so the distances are NaN."""
    measures = {name: np.full(len(result.arrivals), np.nan) for name in MEASURES}
    measures |= {name: result[name] for name in ("efficiency_gap", "placement_rate")}
    if efficient is not None:
        measures["equilibrium_distance"] = equilibrium_distance(result)
        measures["largest_distance"] = largest_distance(result, efficient)
        measures["beyond_epsilon"] = (measures["largest_distance"] >= epsilon).astype(float)
        measures["largest_equilibrium_distance"] = largest_distance(result, _class_shares(result.market))
    return measures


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
    """Measure each policy's efficiency, and its distance from an efficient allocation, as the market grows.

    Args:
        market: The base market, whose arrivals and supply are multiplied by each size.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts. In a mapping, a list of agents is treated as one method trained with several seeds.
        sizes: The market sizes to play. Size n has n times the arrivals and the supply.
        episodes: Episodes at each size. The default is 200, or fewer for a large market.
        seed: Seeds the episodes and the policies.
        epsilon: The tolerance of the paper's Definition 4. The measure ``beyond_epsilon`` is the probability that an
            episode's largest distance from an efficient allocation is at least ``epsilon``.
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
    specs = adapt_entries(named(policies), market, None, "rank", allow_pickle)
    everyone = [spec for group in specs.values() for spec in group]
    workers = workers or Workers()

    runs = [(spec, n) for spec in everyone for n in replicas]
    results = dict(zip(runs, evaluate_all([(spec, replicas[n]) for spec, n in runs], episodes, seed, workers)))
    compute_all(list(results.values()), "efficiency_gap")

    # Each policy's own limit is estimated on separate episodes, so that it isn't fitted to those that are measured.
    efficient: dict[PolicySpec, np.ndarray] = {}
    if not market.dynamics.has_stays:
        pairs = [(spec, replicas[max(replicas)]) for spec in everyone]
        separate = evaluate_all(pairs, episodes, seed + _SEPARATE_SEEDS, workers)
        efficient = dict(zip(everyone, map(_efficient_shares, separate)))

    measures: dict[str, dict[int, dict[str, np.ndarray]]] = {name: {} for name in specs}
    for (name, group), n in product(specs.items(), replicas):
        repairs = np.mean([results[spec, n].repaired for spec in group])
        warn_of_repairs(name, float(repairs), f"episode at n = {n}")
        by_seed = [_measures(results[spec, n], efficient.get(spec), epsilon) for spec in group]
        stacked = {measure: np.array([each[measure] for each in by_seed]) for measure in MEASURES}
        measures[name][n] = by_seed[0] if len(group) == 1 else stacked

    arrivals = {n: result.arrivals for (_, n), result in results.items()}
    settings = {name: group[0].setting for name, group in specs.items()}
    return Convergence(market, seed, episodes, measures, arrivals, epsilon, settings)
