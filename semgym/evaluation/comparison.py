"""Several policies on the same episodes, with paired differences from SEM and the ceilings above them."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from semgym._internal.parallel import Workers
from semgym.errors import InputError, ResultWarning
from semgym.evaluation.evaluate import evaluate_all, refuse_past, warn_of_repairs
from semgym.evaluation.histories import (
    HISTORY_METRICS,
    HistoryComparison,
    evaluate_on_history,
    history_metrics,
    refuse_market_arguments,
)
from semgym.evaluation.intervals import Interval
from semgym.evaluation.metrics import METRICS, checked_metrics, listed_metrics
from semgym.evaluation.omniscient import WITH_STAYS
from semgym.evaluation.optima.optimum import optimal_value
from semgym.evaluation.optima.programme import refusal
from semgym.evaluation.results import ENVY_DRAWS, TRUE_FORECAST, Comparison, compute_all, summarise
from semgym.market.datasets import as_history, past_history
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import load_forecast
from semgym.market.history import History
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.history_player import HistorySpec, adapt_to_history
from semgym.policy.protocol import Policies, PolicyLike
from semgym.policy.spec import PolicySpec, adapt, name_of

HISTORY_BASELINES = ("threshold", "bid-price", "least-asked")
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


def compare(
    market: MarketLike | History,
    policies: Policies | None = None,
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
    past: History | None = None,
) -> Comparison:
    """Evaluate several policies on the same episodes.

    Args:
        market: The market or the ``History`` to play.
        policies: A list of policies, or a mapping from names to policies. A policy is anything that ``evaluate``
            accepts. In a mapping, a list of agents is treated as one method trained with several seeds. The default is
            ``sem`` and ``sd-rtb``, or for a history ``threshold``, ``bid-price`` and ``least-asked``.
        episodes: How many episodes. The default is 1,000, or fewer for a large market or a history.
        seed: Seeds the episodes and the policies.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        forecast: The market whose arrivals the policies expect, or ``"none"``. Built-in planning policies that are
            given by name, such as ``"sem"``, then also run with the true forecast, to show what that is worth.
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
        past: For a history, the earlier history that the policies may tune on and forecast from.

    Returns:
        Each policy's metrics, its paired differences from SEM, and the ceilings. On a history, the differences are
        from ``threshold``, and ``share_of_hindsight(policy)`` gives a policy's share of the best possible reward.
    """
    asked = checked_metrics(metrics)
    if history := as_history(market):
        refuse_market_arguments({"forecast": forecast, "log": log})
        entered = named(HISTORY_BASELINES if policies is None else policies)
        adapted = partial(
            adapt_to_history, history=history, past=past_history(past), reward=reward, allow_pickle=allow_pickle
        )
        play = partial(evaluate_on_history, episodes=episodes, seed=seed, workers=workers or Workers(), warm_up=warm_up)
        return _compare_on_history(entered, adapted, play, seed, history_metrics(asked), ceilings)

    refuse_past(past)
    market = load_market(market)  # type: ignore[arg-type]
    believed = load_forecast(forecast, market)
    edge_utility(market, reward)  # checks the reward

    # SEM is the reference, so it plays even if it wasn't asked for.
    entered = named(("sem", "sd-rtb") if policies is None else policies)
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


def _compare_on_history(
    entered: dict[str, Any], adapted: Callable[[Any], HistorySpec], play: Callable[..., Any], seed: int,
    asked: list[str], ceilings: bool,
) -> HistoryComparison:  # fmt: skip
    groups = {name: list(map(adapted, training_seeds(name, given))) for name, given in entered.items()}
    everyone = [entry for group in groups.values() for entry in group]
    has_reference = isinstance(entered.get("threshold"), str) and entered["threshold"] == "threshold"
    reference = groups["threshold"][0] if has_reference else adapted("threshold")
    everyone += [reference] * (not has_reference)

    result_of = dict(zip(everyone, play(everyone)))
    runs = {name: [result_of[entry] for entry in group] for name, group in groups.items()}
    for name, group in runs.items():
        warn_of_repairs(name, float(np.mean([run.repaired for run in group])))

    history = reference.history
    shown = tuple(name for name in HISTORY_METRICS if name in asked or not METRICS[name].costly)
    comparison = HistoryComparison(history.premises, seed, shown, runs, result_of[reference])
    choices = sum(len(tied) for ranking in history.rankings for tied in ranking)
    if "regret" in asked or (ceilings and choices <= _AFFORDABLE_VARIABLES / 8):
        comparison.ceilings["hindsight"] = comparison.reference.interval("hindsight")
    elif ceilings:
        comparison.skipped["hindsight"] = "too slow for this many arrivals; the regret metric computes it anyway"
    return comparison


def training_seeds(name: str, given: Any) -> Sequence[Any]:
    """An entry's policies. An entry that is a list has one for each of its training seeds."""
    group = given if isinstance(given, list | tuple) else [given]
    if not group:
        raise InputError(f"the list of training seeds for {name!r} is empty.")
    return group


def adapt_entries(
    entered: Mapping[str, Any], market: Market, forecast: Market | None, reward: Reward, allow_pickle: bool
) -> dict[str, list[PolicySpec]]:
    """Each entry's specs."""
    return {
        name: [adapt(policy, market, forecast, reward, allow_pickle) for policy in training_seeds(name, given)]
        for name, given in entered.items()
    }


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
