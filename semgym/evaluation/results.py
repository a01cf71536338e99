"""What ``evaluate`` and ``compare`` return."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from semgym._internal.parallel import Arrays, Workers
from semgym._internal.printing import Publishable
from semgym.errors import one_of, suggest
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.evaluation.metrics import CEILINGS, CHEAP, METRICS, RECORDS, Played, listed_metrics
from semgym.market.market import Market
from semgym.market.rewards import edge_utility, extend_reward
from semgym.policy.setting import Setting, settings_document
from semgym.policy.spec import PolicySpec
from semgym.simulator.trace import Trace

TRUE_FORECAST = " (true forecast)"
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

    @property
    def metrics(self) -> list[str]:
        """The names of the metrics that apply here."""
        return listed_metrics(self.market)

    @property
    def warm_up(self) -> int:
        """The number of periods at the start of each episode that the metrics leave out."""
        return self.traces[0].warm_up

    def __getitem__(self, metric: str) -> np.ndarray:
        if metric not in METRICS:
            raise KeyError(f"unknown metric {metric!r}. {suggest(metric, METRICS)}")
        sizes = self._sizes(metric)
        return self.totals(metric) / np.where(sizes > 0, sizes, np.nan)

    def __contains__(self, metric: object) -> bool:
        return metric in METRICS

    def __iter__(self) -> Iterator[str]:
        return iter(self.metrics)

    def __len__(self) -> int:
        return len(self.metrics)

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

    def _samples(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The independent totals that an interval is across, and what each is divided by."""
        return self.totals(name), self._sizes(name)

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
    totals = np.array([run._samples(name)[0] for run in runs])
    record = RECORDS[name]
    sizes = runs[0]._samples(name)[1]
    step = max(run._step(name) for run in (*runs, *less))
    if not less:
        return ratio_interval(totals, sizes, step, level).within(*record.bounds)
    is_itself = all(one is other for one, other in zip(runs, less))
    return ratio_interval(totals - [run._samples(name)[0] for run in less], sizes, None if is_itself else step, level)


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

    reference_name: ClassVar[str] = "sem"  # the policy that paired differences are from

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
        return self.reference.warm_up

    @property
    def misled(self) -> list[str]:
        """The names of the policies that were evaluated with both the given forecast and the true forecast."""
        return [name for name in self.runs if name + TRUE_FORECAST in self.runs]

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym compare --json`` prints."""

        def table(measure: Any, names: Iterable[str]) -> dict[str, Any]:
            return {name: {metric: measure(name, metric).to_dict() for metric in self.metrics} for name in names}

        rivals = [name for name in self.runs if name != self.reference_name]
        return {
            "episodes": len(self.reference.seeds),
            "episodes_without_arrivals": int((self.reference.arrivals == 0).sum()),
            "seed": self.seed,
            "warm_up": self.warm_up,
            "settings": settings_document(self.settings),
            "policies": table(self.interval, self.runs),
            f"differences_from_{self.reference_name}": table(self.difference, rivals),
            "forecast_cost": table(self.forecast_cost, self.misled),
            "repaired": {name: float(np.mean([run.repaired for run in runs])) for name, runs in self.runs.items()},
            "ceilings": {name: interval.to_dict() for name, interval in self.ceilings.items()},
            "ceilings_skipped": self.skipped,
        }
