"""How a policy's outcome approaches efficiency as the market grows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from semgym.equilibrium.solve import solve
from semgym.errors import InputError, whole
from semgym.evaluation.comparison import default_episodes, named
from semgym.evaluation.evaluate import Evaluation, compute_all, evaluate_all
from semgym.evaluation.intervals import Interval, mean_interval
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market
from semgym.parallel import Workers
from semgym.policy.entrant import Entrant

MEASURES = ("efficiency_gap", "equilibrium_distance", "placement_rate")


@dataclass(frozen=True)
class Convergence:
    market: Market
    seed: int
    episodes: int
    policies: dict[str, dict[int, dict[str, np.ndarray]]]  # policy -> n -> measure -> one value per episode

    def interval(self, policy: str, n: int, measure: str) -> Interval:
        return mean_interval(self.policies[policy][n][measure])

    def to_dict(self) -> dict[str, Any]:
        results = {
            name: {str(n): {measure: self.interval(name, n, measure).to_dict() for measure in MEASURES} for n in sizes}
            for name, sizes in self.policies.items()
        }
        return {"seed": self.seed, "episodes": self.episodes, "policies": results}


def checked_sizes(sizes: Iterable[int]) -> list[int]:
    checked = sorted({whole(n, "a size") for n in sizes})
    if not checked:
        raise InputError("give at least one size, such as 1,10,100.")
    return checked


def equilibrium_distance(result: Evaluation) -> np.ndarray:
    """The share of arrivals who would have to change class for each type's shares to be the large market's.

    It compares classes, not objects: the equilibrium fixes the first, and leaves freedom in the second.
    """
    market, graph, equilibrium = result.market, result.market.graph, solve(result.market)
    shares = np.array([np.bincount(graph.edge_class, equilibrium.edge_lottery(t)) for t in range(market.periods)])
    excess = []
    for trace in result.traces:
        episode, period, edge, count = trace.placed.T
        cell = episode * market.periods + period
        _, cohort = np.unique(cell * graph.types + graph.edge_type[edge], return_inverse=True)
        _, row, held = np.unique(
            cell * shares.shape[1] + graph.edge_class[edge], return_index=True, return_inverse=True
        )
        due = np.bincount(cohort, count)[cohort[row]] * shares[period[row], graph.edge_class[edge[row]]]
        excess.append(np.bincount(episode[row], np.maximum(np.bincount(held, count) - due, 0), len(trace.seeds)))
    return result.per_arrival(np.concatenate(excess))


def converge(
    market: MarketLike,
    policies: Iterable[Any] | Mapping[str, Any] = ("sem", "sd-rtb"),
    sizes: Iterable[int] = (1, 10, 100, 1000, 10_000),
    episodes: int | None = None,
    seed: int = 0,
    *,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Convergence:
    """Each policy's efficiency gap, and distance from the large-market equilibrium, in each replica of the market."""
    market = load_market(market)
    episodes = default_episodes(market) // 5 if episodes is None else episodes
    replicas = {n: market.replica(n) for n in checked_sizes(sizes)}
    entrants = {name: Entrant.of(policy, market, allow_pickle) for name, policy in named(policies).items()}
    jobs = [(name, n) for name in entrants for n in replicas]
    results = evaluate_all([(entrants[name], replicas[n]) for name, n in jobs], episodes, seed, workers or Workers())
    compute_all(results, "efficiency_gap")
    policies_by_size: dict[str, dict[int, dict[str, np.ndarray]]] = {name: {} for name in entrants}
    for (name, n), result in zip(jobs, results):
        values = result["efficiency_gap"], equilibrium_distance(result), result["placement_rate"]
        policies_by_size[name][n] = dict(zip(MEASURES, values))
    return Convergence(market, seed, episodes, policies_by_size)
