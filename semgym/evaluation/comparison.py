"""Several policies on the same episodes, with paired differences from SEM and the ceilings above them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semgym.errors import one_of
from semgym.evaluation.evaluate import CHEAP, ENVY_DRAWS, METRICS, Evaluation, compute_all, evaluate_all
from semgym.evaluation.intervals import Interval, mean_interval
from semgym.evaluation.optimum import optimal_value, refusal
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.parallel import Workers
from semgym.policy.entrant import Entrant

TRUE_FORECAST = " (true forecast)"
# What a comparison spends on ceilings unasked: a few seconds each.
_AFFORDABLE_UPDATES = 200_000_000
_AFFORDABLE_VARIABLES = 1_200_000
_AFFORDABLE_ARRIVALS = 2000


def named(policies: Iterable[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Policies by the name that results show: a mapping's keys, the names given, or the objects' classes."""
    if isinstance(policies, Mapping):
        return dict(policies)
    result: dict[str, Any] = {}
    for policy in [policies] if isinstance(policies, str) else policies:
        name = policy if isinstance(policy, str) else getattr(policy, "__name__", type(policy).__name__)
        result[name if isinstance(policy, str) or name not in result else f"{name} {len(result)}"] = policy
    return result


def default_episodes(market: Market) -> int:
    """1,000, or fewer for a market so large that they would take minutes."""
    work = market.periods * len(market.graph.edge_type) + market.arrivals_per_period.sum()
    return 1000 if work < 30_000 else 100 if work < 1_000_000 else 20


@dataclass
class Comparison:
    """``runs`` has one evaluation for each policy, or one for each training seed of a learner."""

    market: Market
    seed: int
    metrics: tuple[str, ...]
    runs: dict[str, list[Evaluation]]
    reference: Evaluation  # SEM's
    ceilings: dict[str, Interval] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)  # ceilings left out, and why

    def values(self, policy: str, metric: str) -> np.ndarray:
        """(training seeds, episodes)"""
        return np.array([run[metric] for run in self.runs[policy]])

    def interval(self, policy: str, metric: str) -> Interval:
        return mean_interval(self.values(policy, metric))

    def difference(self, policy: str, metric: str) -> Interval:
        """The policy less SEM, episode by episode."""
        return mean_interval(self.values(policy, metric) - self.reference[metric])

    def forecast_cost(self, policy: str, metric: str) -> Interval:
        """The policy with the true forecast, less the policy with the given one."""
        return mean_interval(self.values(policy + TRUE_FORECAST, metric) - self.values(policy, metric))

    @property
    def misled(self) -> list[str]:
        """The policies that ran with both forecasts."""
        return [name for name in self.runs if name + TRUE_FORECAST in self.runs]

    def to_dict(self) -> dict[str, Any]:
        def table(measure: Any, names: Iterable[str]) -> dict[str, Any]:
            return {name: {metric: measure(name, metric).to_dict() for metric in self.metrics} for name in names}

        return {
            "episodes": len(self.reference.seeds),
            "episodes_without_arrivals": int((self.reference.arrivals == 0).sum()),
            "seed": self.seed,
            "policies": table(self.interval, self.runs),
            "differences_from_sem": table(self.difference, [name for name in self.runs if name != "sem"]),
            "forecast_cost": table(self.forecast_cost, self.misled),
            "repaired": {name: float(np.mean([run.repaired for run in runs])) for name, runs in self.runs.items()},
            "ceilings": {name: interval.to_dict() for name, interval in self.ceilings.items()},
            "ceilings_skipped": self.skipped,
        }


def compare(
    market: MarketLike,
    policies: Iterable[Any] | Mapping[str, Any] = ("sem", "sd-rtb"),
    episodes: int | None = None,
    seed: int = 0,
    *,
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    metrics: Iterable[str] = (),
    log: Log | None = None,
    ceilings: bool = True,
    envy_draws: int = ENVY_DRAWS,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Comparison:
    """Evaluate each policy on the same episodes. ``metrics`` adds costly ones to the cheap.

    In a mapping, a list of agents stands for one learner's training seeds. With ``forecast``, SEM and the fluid
    programme also run with the true forecast, to show what the wrong one costs.
    """
    market, believed = load_market(market), None if forecast is None else load_market(forecast)
    asked = {one_of(metric, METRICS, "metric") for metric in metrics}
    shown = tuple(metric for metric in METRICS if metric in CHEAP or metric in asked)
    edge_utility(market, reward)
    entrants: dict[str, list[Entrant]] = {}
    for name, given in named(policies).items():
        group = given if isinstance(given, list) else [given]
        entrants[name] = [
            Entrant.of(policy, market, allow_pickle, forecast=believed, reward=reward) for policy in group
        ]
        if believed is not None and isinstance(given, str) and given in ("sem", "sem-rtb", "fluid-lp", "optimal"):
            entrants[name + TRUE_FORECAST] = [Entrant(given, reward=reward)]
    everyone = [entrant for group in entrants.values() for entrant in group]
    is_sem = [isinstance(e.policy, str) and e.policy == "sem" and e.forecast is believed for e in everyone]
    if not any(is_sem):
        everyone, is_sem = [*everyone, Entrant("sem", believed, reward)], [*is_sem, True]
    count = default_episodes(market) if episodes is None else episodes
    results = evaluate_all([(e, market) for e in everyone], count, seed, workers or Workers(), log, envy_draws)
    for result in results:
        result.ceilings = results[0].ceilings
    for metric in sorted(asked & {"efficiency_gap", "envy"}):
        compute_all(results, metric)
    if "regret" in asked:
        compute_all(results[:1], "hindsight")
    remaining = iter(results)
    runs = {name: [next(remaining) for _ in group] for name, group in entrants.items()}
    comparison = Comparison(market, seed, shown, runs, results[is_sem.index(True)])
    if ceilings:
        _add_ceilings(comparison, reward, replayed=log is not None)
    return comparison


def _add_ceilings(comparison: Comparison, reward: Reward, replayed: bool) -> None:
    reference, market = comparison.reference, comparison.market
    graph = reference.market.graph
    for name, greedy in (("optimal_greedy", True), ("optimal_unconstrained", False)):
        reason = (
            "a log has one fixed sequence of arrivals" if replayed else refusal(market, greedy, _AFFORDABLE_UPDATES)
        )
        if reason or not market.arrivals_per_period.any():
            comparison.skipped[name] = reason or "nobody arrives"
        else:
            comparison.ceilings[name] = Interval(*[optimal_value(market, reward, greedy)] * 3)
    groups = np.minimum(reference.arrivals, graph.types * (1 if market.inflow is None else market.periods)).sum()
    affordable = {
        "omniscient": reference.arrivals.max() <= _AFFORDABLE_ARRIVALS,
        "hindsight": groups * len(graph.edge_type) / graph.types <= _AFFORDABLE_VARIABLES,
    }
    for name, cheap in affordable.items():
        if cheap or name in reference.ceilings:
            comparison.ceilings[name] = mean_interval(reference.ceiling(name))
        else:
            comparison.skipped[name] = "too slow for this many arrivals" + (
                "; the regret metric computes it anyway" if name == "hindsight" else ""
            )
