"""Several policies on the same episodes, with paired differences from SEM and the ceilings above them."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from semgym._internal.parallel import Workers
from semgym._internal.printing import Publishable
from semgym.errors import InputError, ResultWarning
from semgym.evaluation.evaluate import ENVY_DRAWS, Evaluation, compute_all, evaluate_all, summarise, warn_of_repairs
from semgym.evaluation.intervals import Interval
from semgym.evaluation.metrics import METRICS, checked_metrics, listed_metrics
from semgym.evaluation.omniscient import WITH_STAYS
from semgym.evaluation.optima.optimum import optimal_value
from semgym.evaluation.optima.programme import refusal
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.protocol import Policies, PolicyLike
from semgym.policy.setting import Setting, settings_document
from semgym.policy.spec import PolicySpec, adapt, name_of

TRUE_FORECAST = " (true forecast)"
_PLANNERS = (
    "sem",
    "sem-rtb",
    "fluid-lp",
    "optimal",
    "optimal-unconstrained",
    "sem-adaptive",
    "lookahead",
    "lookahead-unconstrained",
    "lookahead-256",
    "lookahead-256-unconstrained",
    "message-passing",
    "generalist",
    "generalist-unconstrained",
    "short-stays-first",
)
# What a comparison spends on ceilings unasked: a few seconds each, or up to half a minute with stays.
_AFFORDABLE_UPDATES = 200_000_000
_AFFORDABLE_VARIABLES = 1_200_000
_AFFORDABLE_ARRIVALS = 2000

SURE = 0.9999  # the level of the interval that must clear an exact ceiling before that gets a warning


def named(policies: Policies) -> dict[str, Any]:
    """Policies by the name that results show: a mapping's keys, the names given, or the objects' classes."""
    if isinstance(policies, Mapping):
        return dict(policies)
    result: dict[str, PolicyLike] = {}
    for policy in [policies] if isinstance(policies, str) or not isinstance(policies, Iterable) else policies:
        name = name_of(policy)
        result[name if isinstance(policy, str) or name not in result else f"{name} {len(result)}"] = policy
    return result


def default_episodes(market: Market) -> int:
    """1,000, or fewer for a market so large that they would take minutes."""
    work = market.periods * len(market.graph.edge_type) + market.arrivals_per_period.sum()
    work *= 3 if market.dynamics.has_stays else 1
    return 1000 if work < 30_000 else 100 if work < 1_000_000 else 20


@dataclass(repr=False)
class Comparison(Publishable):
    """What ``compare`` returns. Printing it gives its tables.

    Attributes:
        market: The market that was played.
        seed: The seed of the episodes.
        metrics: The names of the metrics that the printed tables show.
        runs: For each policy's name, a list of evaluations. The list has one evaluation, or one for each training seed
            if several trained agents were given under that name.
        reference: The evaluation of SEM, which is the baseline for the paired differences.
        ceilings: Upper bounds and reference values for the reward per arrival, such as the hindsight optimum, by name.
        skipped: The reason why each missing ceiling wasn't computed, by the ceiling's name.
    """

    market: Market
    seed: int
    metrics: tuple[str, ...]
    runs: dict[str, list[Evaluation]]
    reference: Evaluation
    ceilings: dict[str, Interval] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    def values(self, policy: str, metric: str) -> np.ndarray:
        """Return a (training seeds, episodes) array of the values of ``metric`` for ``policy``."""
        return np.array([run[metric] for run in self.runs[policy]])

    def interval(self, policy: str, metric: str) -> Interval:
        """Return the mean and 95% confidence interval of ``metric`` for ``policy``.

        The mean of a per-arrival metric is its total over all episodes, divided by the total number of arrivals.
        """
        return summarise(self.runs[policy], metric)

    def difference(self, policy: str, metric: str, less: str | None = None) -> Interval:
        """Return ``metric`` for ``policy`` minus ``metric`` for SEM, with a 95% confidence interval.

        The difference is paired episode by episode. To subtract another policy instead of SEM, name it in ``less``.
        """
        return summarise(self.runs[policy], metric, [self.reference] if less is None else self.runs[less])

    def forecast_cost(self, policy: str, metric: str) -> Interval:
        """Return how much ``metric`` changes for ``policy`` when the policy is given the true forecast.

        The result is the value with the true forecast minus the value with the ``forecast`` given to ``compare``.
        """
        return self.difference(policy + TRUE_FORECAST, metric, policy)

    @property
    def settings(self) -> dict[str, Setting]:
        """For each policy, the ``Setting`` (env, wrappers and normalisation) in which it was evaluated."""
        return {name: runs[0].setting for name, runs in self.runs.items()}

    @property
    def warm_up(self) -> int:
        """The number of periods at the start of each episode that the metrics leave out."""
        return self.reference.traces[0].warm_up

    @property
    def misled(self) -> list[str]:
        """The names of the policies that were evaluated with both the given forecast and the true forecast."""
        return [name for name in self.runs if name + TRUE_FORECAST in self.runs]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym compare --json`` prints."""

        def table(measure: Any, names: Iterable[str]) -> dict[str, Any]:
            return {name: {metric: measure(name, metric).to_dict() for metric in self.metrics} for name in names}

        return {
            "episodes": len(self.reference.seeds),
            "episodes_without_arrivals": int((self.reference.arrivals == 0).sum()),
            "seed": self.seed,
            "warm_up": self.warm_up,
            "settings": settings_document(self.settings),
            "policies": table(self.interval, self.runs),
            "differences_from_sem": table(self.difference, [name for name in self.runs if name != "sem"]),
            "forecast_cost": table(self.forecast_cost, self.misled),
            "repaired": {name: float(np.mean([run.repaired for run in runs])) for name, runs in self.runs.items()},
            "ceilings": {name: interval.to_dict() for name, interval in self.ceilings.items()},
            "ceilings_skipped": self.skipped,
        }


def compare(
    market: MarketLike,
    policies: Policies = ("sem", "sd-rtb"),
    episodes: int | None = None,
    seed: int = 0,
    *,
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    metrics: Iterable[str] | str = (),
    log: Log | None = None,
    warm_up: int = 0,
    ceilings: bool = True,
    envy_draws: int = ENVY_DRAWS,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Comparison:
    """Evaluate several policies on the same episodes.

    Args:
        market: The market to play.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts. In a mapping, a list of agents is treated as one method trained with several seeds.
        episodes: How many episodes. The default is 1,000, or fewer for a large market.
        seed: Seeds the episodes and the policies.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        forecast: The market whose arrivals the policies expect. Built-in planning policies that are given by name, such
            as ``"sem"`` and ``"lookahead"``, then also run with the true forecast, to show the cost of the wrong
            forecast.
        metrics: The names of slow metrics to compute in addition to the default metrics, or ``"all"``.
        log: A ``Log`` of real arrivals, which every episode replays. ``market`` then provides only the forecast and the
            supply.
        warm_up: The number of periods at the start of each episode that are played but left out of the metrics.
        ceilings: Whether to compute upper bounds and reference values for the reward, such as the hindsight optimum. A
            ceiling that would be slow to compute is skipped.
        envy_draws: The number of samples from which the envy metrics estimate each lottery. Sampling is needed only for
            a policy that returns random outcomes rather than probabilities.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.

    Returns:
        Each policy's metrics, its paired differences from SEM, and the ceilings.
    """
    market = load_market(market)
    believed = None if forecast is None else load_market(forecast)
    asked = checked_metrics(metrics)
    edge_utility(market, reward)  # checks the reward

    # SEM is the reference, so it plays even if it wasn't asked for.
    entered = named(policies)
    specs = _specs(entered, market, believed, reward, allow_pickle)
    everyone = [spec for group in specs.values() for spec in group]
    sem = next((specs[name][0] for name, given in entered.items() if isinstance(given, str) and given == "sem"), None)
    if sem is None:
        sem = adapt("sem", market, believed, reward)
        everyone.append(sem)

    count = default_episodes(market) if episodes is None else episodes
    pairs = [(spec, market) for spec in everyone]
    results = evaluate_all(pairs, count, seed, workers or Workers(), log, envy_draws, warm_up)
    for result in results:
        result.ceilings = results[0].ceilings
    for metric in asked:
        compute_all(results, metric)

    result_of = dict(zip(everyone, results))
    runs = {name: [result_of[spec] for spec in group] for name, group in specs.items()}
    for name, group in runs.items():
        warn_of_repairs(name, float(np.mean([run.repaired for run in group])))

    listed = listed_metrics(results[0].market)
    shown = tuple(name for name, metric in METRICS.items() if name in asked or (name in listed and not metric.costly))
    comparison = Comparison(market, seed, shown, runs, result_of[sem])
    if ceilings:
        _add_exact_ceilings(comparison, reward, replayed=log is not None)
        _add_sampled_ceilings(comparison, replayed=log is not None)
        _check_against_exact_ceilings(comparison)
    return comparison


def adapt_entries(
    entered: Mapping[str, Any], market: Market, forecast: Market | None, reward: Reward, allow_pickle: bool
) -> dict[str, list[PolicySpec]]:
    """Each entry's specs. An entry that is a list has one for each of its training seeds."""
    specs = {}
    for name, given in entered.items():
        group = given if isinstance(given, list | tuple) else [given]
        if not group:
            raise InputError(f"the list of training seeds for {name!r} is empty.")
        specs[name] = [adapt(policy, market, forecast, reward, allow_pickle) for policy in group]
    return specs


def _specs(
    entered: dict[str, Any], market: Market, believed: Market | None, reward: Reward, allow_pickle: bool
) -> dict[str, list[PolicySpec]]:
    """Each entry's specs. Under a wrong forecast, the planners are entered again with the true one."""
    specs: dict[str, list[PolicySpec]] = {}
    for name, given in entered.items():
        specs |= adapt_entries({name: given}, market, believed, reward, allow_pickle)
        if believed is not None and isinstance(given, str) and given in _PLANNERS:
            specs[name + TRUE_FORECAST] = [adapt(given, market, None, reward)]
    return specs


def _add_exact_ceilings(comparison: Comparison, reward: Reward, replayed: bool) -> None:
    market = comparison.market
    for name, greedy in (("optimal_greedy", True), ("optimal_unconstrained", False)):
        if replayed:
            comparison.skipped[name] = "a log has one fixed sequence of arrivals"
        elif reason := refusal(market, greedy, _AFFORDABLE_UPDATES):
            comparison.skipped[name] = reason
        elif comparison.warm_up:
            comparison.skipped[name] = "the exact value would count the warm-up too"
        elif not market.arrivals_per_period.any():
            comparison.skipped[name] = "nobody arrives"
        else:
            comparison.ceilings[name] = _exactly(optimal_value(market, reward, greedy))


def _add_sampled_ceilings(comparison: Comparison, replayed: bool) -> None:
    reference = comparison.reference
    graph = reference.market.graph
    edges_per_type = len(graph.edge_type) / graph.types

    if reference.market.dynamics.has_stays:
        comparison.skipped["omniscient"] = WITH_STAYS
        arrivals = reference.arrivals[:1] if replayed else reference.arrivals  # a log's episodes are all alike
        variables = (arrivals * edges_per_type + reference.market.periods * graph.objects).sum()
        is_quick = {"hindsight": variables <= _AFFORDABLE_VARIABLES / 6}  # packing is slower
    else:
        groups = np.minimum(reference.arrivals, graph.types * comparison.market.dynamics.stages).sum()
        is_quick = {
            "omniscient": reference.arrivals.max() <= _AFFORDABLE_ARRIVALS,
            "hindsight": groups * edges_per_type <= _AFFORDABLE_VARIABLES,
        }

    for name, quick in is_quick.items():
        if quick or name in reference.ceilings:
            interval = reference.interval(name)
            is_exact = replayed and name == "hindsight" and np.ptp(reference.totals(name)) == 0
            comparison.ceilings[name] = _exactly(interval.mean) if is_exact else interval
        elif name == "hindsight":
            comparison.skipped[name] = "too slow for this many arrivals; the regret metric computes it anyway"
        else:
            comparison.skipped[name] = "too slow for this many arrivals"


def _exactly(value: float) -> Interval:
    return Interval(value, value, value)


def _check_against_exact_ceilings(comparison: Comparison) -> None:
    for name, runs in comparison.runs.items():
        is_greedy = not comparison.values(name, "greedy_violations").any()
        ceiling = comparison.ceilings.get("optimal_greedy" if is_greedy else "optimal_unconstrained")
        if ceiling and summarise(runs, "reward", level=SURE).low > ceiling.mean + 1e-9:
            warn_of_passing_the_optimum(name, "this market")


def warn_of_passing_the_optimum(name: str, where: str) -> None:
    warnings.warn(
        f"{name} scores clearly above the exact optimum on {where}, which is impossible without knowing later "
        "arrivals. Check whether the policy knows the episodes, from their seeds or from having played them before.",
        ResultWarning,
        stacklevel=4,
    )
