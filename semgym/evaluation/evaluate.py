"""One policy's metrics, episode by episode, on common random numbers."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym._internal.parallel import Arrays, Workers
from semgym._internal.seeds import episode_seeds
from semgym.errors import InputError, ResultWarning, whole
from semgym.evaluation.histories import evaluate_on_history, history_metrics, refuse_market_arguments
from semgym.evaluation.metrics import checked_metrics
from semgym.evaluation.results import ENVY_DRAWS, Evaluation, compute_all
from semgym.market.datasets import as_history, past_history
from semgym.market.files import MarketLike, load_market
from semgym.market.forecast import load_forecast
from semgym.market.history import History
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.history_player import adapt_to_history
from semgym.policy.protocol import EnvLike, Model, PolicyLike
from semgym.policy.spec import PolicySpec, adapt
from semgym.simulator.stepper import GivenArrivals, logged
from semgym.simulator.trace import Trace


def evaluate(
    policy: PolicyLike,
    market: MarketLike | History,
    episodes: int | None = None,
    seed: int = 0,
    *,
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    metrics: Iterable[str] | str = (),
    env: EnvLike | None = None,
    greedy: bool | None = None,
    wrappers: Any = None,
    normalize: Any = None,
    frame_stack: int | None = None,
    log: Log | None = None,
    warm_up: int = 0,
    envy_draws: int = ENVY_DRAWS,
    allow_pickle: bool = False,
    workers: Workers | None = None,
    past: History | None = None,
) -> Evaluation:
    """Evaluate a policy on a market or a history. With the same seed, every policy plays the same episodes.

    Args:
        policy: A name or path as for ``make_policy``, an object with ``predict``, a callable from an observation to
            an action, or a ``Model``.
        market: The market or the ``History`` to play.
        episodes: How many episodes. The default is 1,000 for a market. Each episode of a history is another order of
            its arrivals, and the default is a few.
        seed: Seeds the episodes and the policy.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        forecast: The market whose arrivals the policy expects. The default is ``market``. With ``"none"``, the
            policy is told only the objects, their units and the number of periods.
        metrics: The names of the metrics to compute immediately. Any other metric is computed when it is first read.
        env: The env that the policy plays, in any form that ``Model`` accepts. By default, a trained model's env is
            detected, and a callable plays ``Matching-v0``, or ``Stream-v0`` on a history.
        greedy: That env's ``greedy`` argument.
        wrappers: The env wrappers that the model was trained with. See ``Model``.
        normalize: The statistics that normalised the model's observations in training. See ``Model``.
        frame_stack: The number of stacked frames in the model's observation. See ``Model``.
        log: A ``Log`` of real arrivals, which every episode replays. ``market`` then provides only the forecast and the
            supply.
        warm_up: The number of periods at the start of each episode that are played but left out of the metrics.
        envy_draws: The number of samples from which the envy metrics estimate each lottery. Sampling is needed only for
            a policy that returns random outcomes rather than probabilities.
        allow_pickle: Whether to load files that can run code, such as a stable-baselines3 archive.
        workers: A ``Workers`` that spreads the work over cores or a cluster. By default, it runs in this process.
        past: For a history, the earlier history that the policy may tune on and forecast from.

    Returns:
        An ``Evaluation``, which gives each metric's value in each episode and its confidence interval.

    >>> float(evaluate("sem", "two-homes", episodes=50)["greedy_violations"].sum())
    0.0
    """
    names = checked_metrics(metrics)
    model = Model(policy, env, greedy, wrappers, normalize, frame_stack)
    if history := as_history(market):
        refuse_market_arguments({"forecast": forecast, "log": log})
        history_metrics(names)
        entry = adapt_to_history(model, history, past_history(past), reward, allow_pickle)
        (replayed,) = evaluate_on_history([entry], episodes, seed, workers or Workers(), warm_up)
        warn_of_repairs(entry.name, float(replayed.repaired.mean()))
        return replayed

    refuse_past(past)
    market = load_market(market)  # type: ignore[arg-type]
    edge_utility(market, reward)  # checks the reward
    spec = adapt(model, market, load_forecast(forecast, market), reward, allow_pickle)
    count = 1000 if episodes is None else episodes
    (result,) = evaluate_all([(spec, market)], count, seed, workers or Workers(), log, envy_draws, warm_up)
    warn_of_repairs(spec.name, float(result.repaired.mean()))

    for metric in names:
        compute_all([result], metric)
    return result


def refuse_past(past: History | None) -> None:
    if past is not None:
        raise InputError("past= is for a history. For a market, say what the policies expect with forecast=.")


def warn_of_repairs(name: str, repairs: float, per: str = "episode") -> None:
    if repairs > 0:
        warnings.warn(
            f"{name}'s score rests on repaired actions, {repairs:,.3g} in an average {per}: the env replaced actions "
            "that it doesn't allow. If the policy trained with action masks and greedy=False, score it with "
            "greedy=False too (--no-greedy).",
            ResultWarning,
            stacklevel=3,
        )


def evaluate_all(
    pairs: Sequence[tuple[PolicySpec, Market]],
    episodes: int,
    seed: int,
    workers: Workers,
    log: Log | None = None,
    envy_draws: int = ENVY_DRAWS,
    warm_up: int = 0,
) -> list[Evaluation]:
    """Several evaluations as one pool of tasks, which keeps every worker busy."""
    check_limit("episodes", whole(episodes, "episodes"))
    seeds = episode_seeds(whole(seed, "seed", 0), episodes)
    draws = whole(envy_draws, "envy_draws", 2)

    groups = [_tasks_of(spec, market, seeds, log, warm_up) for spec, market in pairs]
    played = iter(workers.map(_play, [task for tasks in groups for task in tasks], "playing episodes"))

    results = []
    for tasks in groups:
        traces = [Trace(**next(played), warm_up=warm_up) for _ in tasks]
        results.append(Evaluation(tasks[0].spec, tasks[0].market, traces, workers, draws))
    return results


class _Episodes(NamedTuple):
    """A task that any worker can play: some episodes of one policy."""

    spec: PolicySpec
    market: Market
    seeds: np.ndarray  # one for each episode
    given: GivenArrivals | None  # real arrivals, in place of drawn ones


def _play(task: _Episodes) -> Arrays:
    return task.spec.play(task.market, task.seeds, task.given).to_arrays()


def _tasks_of(spec: PolicySpec, market: Market, seeds: np.ndarray, log: Log | None, warm_up: int) -> list[_Episodes]:
    given = None
    arrivals = market.mass.sum()
    if log is not None:
        if spec.setting.forecast == "true":  # the market is then the forecast, and the log is the truth
            spec = spec.told(market)
        market, given = logged(market, log)
        arrivals = len(log.rankings)

    rows = min(arrivals, market.periods * len(market.graph.edge_type))
    check_limit("cells in a table", len(seeds) * rows, "episodes × placements; ask for fewer episodes")
    if whole(warm_up, "warm_up", 0) >= market.periods:
        raise InputError(f"a warm-up of {warm_up} periods leaves none of the market's {market.periods} to measure.")

    # Each task is large enough to outweigh sending it, and small enough to share out. Only the market sets that.
    work = market.periods * (len(market.graph.edge_type) + 100) + market.arrivals_per_period.sum()
    size = int(np.clip(4_000_000 // work, 4, 250))
    return [_Episodes(spec, market, seeds[first : first + size], given) for first in range(0, len(seeds), size)]
