"""One policy's metrics, episode by episode, on common random numbers."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym._internal.limits import check_limit
from semgym._internal.parallel import Arrays, Workers
from semgym._internal.seeds import episode_seeds
from semgym.errors import InputError, ResultWarning, one_of, suggest, whole
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.evaluation.metrics import CEILINGS, CHEAP, METRICS, RECORDS, Played, checked_metrics, listed_metrics
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.policy.protocol import EnvLike, Model, PolicyLike
from semgym.policy.setting import Setting
from semgym.policy.spec import PolicySpec, adapt
from semgym.simulator.stepper import GivenArrivals
from semgym.simulator.trace import Trace

ENVY_DRAWS = 1000


class Evaluation(Mapping[str, np.ndarray]):
    """The result of ``evaluate``, which maps each metric's name to an array with one value per episode.

    A metric is computed when it is first read. In an episode with no arrivals, the per-arrival metrics are NaN. Use
    ``interval`` to summarise a metric, rather than averaging the array. If the number of arrivals varies, a plain
    average gives too much weight to the episodes with few arrivals.

    Attributes:
        market: The market played.
        seeds: Each episode's seed for ``env.reset``.
        arrivals: Each episode's number of arrivals.
        repaired: Each episode's total of the env's ``repaired`` info, which measures how much the env had to correct
            actions that it doesn't allow.
        setting: The env that the policy was evaluated in, with any wrappers, normalisation and frame stacking.
    """

    def __init__(
        self, spec: PolicySpec, market: Market, traces: list[Trace], workers: Workers, envy_draws: int = ENVY_DRAWS
    ) -> None:
        self.spec = spec
        self.setting: Setting = spec.setting
        self.market = market
        self.traces = traces
        self.seeds = np.concatenate([trace.seeds for trace in traces])
        self.repaired = np.concatenate([trace.repaired for trace in traces])
        self.arrivals = np.concatenate([trace.total(np.ones(len(market.graph.edge_type))) for trace in traces])

        self.ceilings: dict[str, np.ndarray] = {}  # totals; the same for every policy, so evaluations may share them
        self._totals: dict[str, np.ndarray] = {}
        self._utility = edge_utility(market, extend_reward(spec.reward, market))
        self._workers = workers
        self._draws = envy_draws

    @property
    def entrant(self) -> PolicySpec:
        """An alias of ``spec``, the description of the policy that was evaluated."""
        return self.spec

    def __getitem__(self, metric: str) -> np.ndarray:
        if metric not in METRICS:
            raise KeyError(f"unknown metric {metric!r}. {suggest(metric, METRICS)}")
        sizes = self._sizes(metric)
        return self.totals(metric) / np.where(sizes > 0, sizes, np.nan)

    def __contains__(self, metric: object) -> bool:
        return metric in METRICS

    def __iter__(self) -> Iterator[str]:
        return iter(listed_metrics(self.market))

    def __len__(self) -> int:
        return len(listed_metrics(self.market))

    def __repr__(self) -> str:
        means = ", ".join(f"{metric} {self.interval(metric).mean:.4f}" for metric in CHEAP)
        return f"<Evaluation of {len(self.seeds)} episodes: {means}. Setting: {self.setting}>"

    def totals(self, name: str) -> np.ndarray:
        """Return each episode's total of the metric or ceiling ``name``, not divided by the number of arrivals."""
        if name not in RECORDS:
            raise KeyError(f"unknown metric {name!r}. {suggest(name, METRICS)}")
        if parts := RECORDS[name].difference:
            more, less = map(self.totals, parts)
            return np.where(np.abs(more - less) <= 1e-13 * np.abs(more), 0.0, more - less)
        compute_all([self], name)
        return self._kept(name)[name]

    def interval(self, metric: str) -> Interval:
        """Return the mean and 95% confidence interval of ``metric``, which may also be the name of a ceiling.

        The mean of a per-arrival metric is its total over all episodes, divided by the total number of arrivals.
        """
        return summarise([self], metric)

    def ceiling(self, name: str) -> np.ndarray:
        """Return each episode's reward per arrival under a reference that knows all the arrivals in advance.

        ``name`` is ``hindsight`` for the best possible reward, or ``omniscient`` for a serial dictatorship that knows
        the future.
        """
        return self.per_arrival(self.totals(one_of(name, CEILINGS, "ceiling")))

    def unplaced_by_type(self) -> tuple[np.ndarray, np.ndarray]:
        """Return two (K,) arrays, summed over the episodes: each type's arrivals, and how many went unplaced."""
        graph = self.market.graph
        counts = np.zeros(len(self.market.graph.edge_type))
        for trace in self.traces:
            _, _, edge, count = trace.counted().T
            np.add.at(counts, edge, count)
        return np.bincount(graph.edge_type, counts), counts[graph.type_edges[1:] - 1]

    def supply_path(self) -> np.ndarray:
        """Return a (T, X) array of each object's free units at the end of each period, averaged over the episodes."""
        return np.sum([trace.supply_after(self.market).sum(0) for trace in self.traces], axis=0) / len(self.seeds)

    def per_arrival(self, totals: np.ndarray) -> np.ndarray:
        """Divide each episode's entry in ``totals`` by its number of arrivals. An episode with none gives NaN."""
        return totals / np.where(self.arrivals > 0, self.arrivals, np.nan)

    def _sizes(self, name: str) -> np.ndarray:
        """What each episode's total is divided by."""
        record = RECORDS[name]
        if record.out_of:
            return self.totals(record.out_of)
        return self.arrivals if record.per_arrival else np.ones(len(self.seeds))

    def _kept(self, name: str) -> dict[str, np.ndarray]:
        return self.ceilings if name in CEILINGS else self._totals

    def _tasks(self, name: str) -> list[tuple[str, Played]]:
        spec = self.spec if RECORDS[name].replays else None
        if spec:
            spec.require_unchanged()
        return [(name, Played(self.market, trace, self._utility, spec, self._draws)) for trace in self.traces]

    def _step(self, name: str) -> float:
        """The least by which one arrival can change a total, or 0 if none can."""
        record = RECORDS[name]
        if record.zero_if_greedy and all(trace.greedy for trace in self.traces):
            return 0.0
        return float(np.ptp(self._utility)) if record.in_reward else 1.0


def summarise(runs: Sequence[Evaluation], name: str, less: Sequence[Evaluation] = (), level: float = 0.95) -> Interval:
    """The interval of a metric over a policy's training seeds, or of its paired difference from the runs ``less``."""
    totals = np.array([run.totals(name) for run in runs])
    record = RECORDS[name]
    sizes = runs[0]._sizes(name)
    step = max(run._step(name) for run in (*runs, *less))
    if not less:
        return ratio_interval(totals, sizes, step, level).within(*record.bounds)
    is_itself = all(one is other for one, other in zip(runs, less))
    return ratio_interval(totals - [run.totals(name) for run in less], sizes, None if is_itself else step, level)


def evaluate(
    policy: PolicyLike,
    market: MarketLike,
    episodes: int = 1000,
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
) -> Evaluation:
    """Evaluate a policy on a market. With the same seed, every policy plays the same episodes.

    Args:
        policy: A name or path as for ``make_policy``, an object with ``predict``, a callable from an observation to
            an action, or a ``Model``.
        market: The market to play.
        episodes: How many episodes.
        seed: Seeds the episodes and the policy.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        forecast: The market whose arrivals the policy expects. By default, the policy expects those of ``market``.
        metrics: The names of the metrics to compute immediately. Any other metric is computed when it is first read.
        env: The env that the policy plays, in any form that ``Model`` accepts. By default, a trained model's env is
            detected, and a callable plays ``Matching-v0``.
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

    Returns:
        An ``Evaluation``, which gives each metric's value in each episode and its confidence interval.

    >>> float(evaluate("sem", "two-homes", episodes=50)["greedy_violations"].sum())
    0.0
    """
    market = load_market(market)
    believed = None if forecast is None else load_market(forecast)
    names = checked_metrics(metrics)
    edge_utility(market, reward)  # checks the reward

    model = Model(policy, env, greedy, wrappers, normalize, frame_stack)
    spec = adapt(model, market, believed, reward, allow_pickle)
    (result,) = evaluate_all([(spec, market)], episodes, seed, workers or Workers(), log, envy_draws, warm_up)
    warn_of_repairs(spec.name, float(result.repaired.mean()))

    for metric in names:
        compute_all([result], metric)
    return result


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
        market, counts = log.arrivals_in(market)
        given = GivenArrivals(counts, log.stays_in(market))
        arrivals = len(log.rankings)

    rows = min(arrivals, market.periods * len(market.graph.edge_type))
    check_limit("cells in a table", len(seeds) * rows, "episodes × placements; ask for fewer episodes")
    if whole(warm_up, "warm_up", 0) >= market.periods:
        raise InputError(f"a warm-up of {warm_up} periods leaves none of the market's {market.periods} to measure.")

    # Each task is large enough to outweigh sending it, and small enough to share out. Only the market sets that.
    work = market.periods * (len(market.graph.edge_type) + 100) + market.arrivals_per_period.sum()
    size = int(np.clip(4_000_000 // work, 4, 250))
    return [_Episodes(spec, market, seeds[first : first + size], given) for first in range(0, len(seeds), size)]


def compute_all(results: Sequence[Evaluation], name: str) -> None:
    """Work out one metric or ceiling for the evaluations that lack it. A costly one is a single pool of tasks."""
    record = RECORDS[name]
    if record.difference:
        for part in record.difference:
            compute_all(results, part)
        return

    # Evaluations that share their ceilings need one between them.
    lacking = list({id(each._kept(name)): each for each in results if name not in each._kept(name)}.values())
    if not lacking:
        return

    tasks = [task for result in lacking for task in result._tasks(name)]
    label = name.replace("_", " ")
    done = iter(lacking[0]._workers.map(_measure, tasks, label) if record.costly else map(_measure, tasks))
    for result in lacking:
        result._kept(name)[name] = np.concatenate([next(done)["values"] for _ in result.traces])


def _measure(task: tuple[str, Played]) -> Arrays:
    name, played = task
    compute = RECORDS[name].totals
    assert compute is not None
    return {"values": compute(played)}
