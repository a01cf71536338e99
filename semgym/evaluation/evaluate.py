"""One policy's metrics, episode by episode, on common random numbers."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from semgym.errors import InputError, one_of, suggest, whole
from semgym.evaluation import audits
from semgym.evaluation.envy import envy
from semgym.evaluation.episodes import Run, Trace, chunk_size, episode_seeds, play
from semgym.evaluation.intervals import Interval, mean_interval
from semgym.evaluation.omniscient import omniscient_reward
from semgym.limits import check_limit
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.parallel import Arrays, Workers
from semgym.policy.entrant import Entrant

CHEAP = ("placement_rate", "first_choice_rate", "reward", "greedy_violations")
COSTLY = ("regret", "efficiency_gap", "envy")
METRICS = CHEAP + COSTLY
CEILINGS = ("hindsight", "omniscient")
ENVY_DRAWS = 1000


class _Audit(NamedTuple):
    """A task: one costly total for some recorded episodes."""

    name: str
    market: Market
    trace: Trace
    utility: np.ndarray
    entrant: Entrant | None
    draws: int


def _audit(task: _Audit) -> Arrays:
    name, market, trace, utility, entrant, draws = task
    if entrant is not None:
        return {"values": envy(market, trace, entrant.player(market, int(trace.seeds[0])), draws)}
    if name == "efficiency_gap":
        return {"values": audits.classes_to_climb(market, trace)}
    return {"values": (audits.hindsight_reward if name == "hindsight" else omniscient_reward)(market, trace, utility)}


class Evaluation(Mapping[str, np.ndarray]):
    """Maps each metric's name to one value per episode. A metric is computed when it is first read.

    Rates are NaN in an episode with no arrivals, and intervals leave those episodes out.
    """

    def __init__(
        self, entrant: Entrant, market: Market, traces: list[Trace], workers: Workers, envy_draws: int = ENVY_DRAWS
    ) -> None:
        self.entrant, self.market, self.traces = entrant, market, traces
        self.seeds = np.concatenate([trace.seeds for trace in traces])
        self.repaired = np.concatenate([trace.repaired for trace in traces])
        self.arrivals = self._total(np.ones(len(market.graph.edge_type)))
        self.ceilings: dict[str, np.ndarray] = {}  # totals; the same for every policy, so evaluations may share them
        self._audited: dict[str, np.ndarray] = {}
        self._utility = edge_utility(market, extend_reward(entrant.reward, market))
        self._workers, self._draws, self._values = workers, envy_draws, dict[str, np.ndarray]()
        self._trained_for = getattr(entrant.policy, "num_timesteps", None)

    def __getitem__(self, metric: str) -> np.ndarray:
        if metric not in METRICS:
            raise KeyError(f"unknown metric {metric!r}. {suggest(metric, METRICS)}")
        if metric not in self._values:
            self._values[metric] = self._compute(metric)
        return self._values[metric]

    def __contains__(self, metric: object) -> bool:
        return metric in METRICS

    def __iter__(self) -> Iterator[str]:
        return iter(METRICS)

    def __len__(self) -> int:
        return len(METRICS)

    def __repr__(self) -> str:
        means = ", ".join(f"{metric} {self.interval(metric).mean:.4f}" for metric in CHEAP)
        return f"<Evaluation of {len(self.seeds)} episodes: {means}>"

    def interval(self, metric: str) -> Interval:
        return mean_interval(self[metric])

    def ceiling(self, name: str) -> np.ndarray:
        """Reward per arrival on these episodes of the ``hindsight`` optimum or the ``omniscient`` dictatorship."""
        return self.per_arrival(self._audit(one_of(name, CEILINGS, "ceiling")))

    def unplaced_by_type(self) -> tuple[np.ndarray, np.ndarray]:
        """(K,) each type's arrivals, and how many of them got nothing, over all episodes."""
        graph, counts = self.market.graph, np.zeros(len(self.market.graph.edge_type))
        for trace in self.traces:
            np.add.at(counts, trace.placed[:, 2], trace.placed[:, 3])
        return np.bincount(graph.edge_type, counts), counts[graph.type_edges[1:] - 1]

    def supply_path(self) -> np.ndarray:
        """(T, X) the mean supply left as each period ends."""
        return np.sum([trace.supply_after(self.market).sum(0) for trace in self.traces], axis=0) / len(self.seeds)

    def _total(self, value: np.ndarray) -> np.ndarray:
        return np.concatenate([audits.total(trace, value) for trace in self.traces])

    def per_arrival(self, totals: np.ndarray) -> np.ndarray:
        return totals / np.where(self.arrivals > 0, self.arrivals, np.nan)

    def _audit(self, name: str) -> np.ndarray:
        compute_all([self], name)
        return self._totals(name)[name]

    def _totals(self, name: str) -> dict[str, np.ndarray]:
        return self.ceilings if name in CEILINGS else self._audited

    def _tasks(self, name: str) -> list[_Audit]:
        if name == "envy" and getattr(self.entrant.policy, "num_timesteps", None) != self._trained_for:
            raise InputError("the model has trained since these episodes. Evaluate it with metrics=['envy'].")
        entrant = self.entrant if name == "envy" else None
        return [_Audit(name, self.market, trace, self._utility, entrant, self._draws) for trace in self.traces]

    def _compute(self, metric: str) -> np.ndarray:
        graph = self.market.graph
        real = graph.edge_object < graph.objects
        if metric == "greedy_violations":
            return np.concatenate([audits.greedy_violations(self.market, trace) for trace in self.traces])
        if metric == "regret":
            regret = self.ceiling("hindsight") - self["reward"]
            return np.where(np.abs(regret) < 1e-12 * np.abs(self._utility).max(), 0.0, regret)
        if metric == "efficiency_gap":
            return self.per_arrival(self._audit(metric))
        if metric == "envy":
            return self._audit(metric)
        values = {"placement_rate": real, "first_choice_rate": real & (graph.edge_rank == 0), "reward": self._utility}
        return self.per_arrival(self._total(values[metric]))


def evaluate(
    policy: Any,
    market: MarketLike,
    episodes: int = 1000,
    seed: int = 0,
    *,
    reward: Reward = "rank",
    forecast: MarketLike | None = None,
    metrics: Iterable[str] = (),
    env: str | None = None,
    greedy: bool | None = None,
    log: Log | None = None,
    envy_draws: int = ENVY_DRAWS,
    allow_pickle: bool = False,
    workers: Workers | None = None,
) -> Evaluation:
    """Play a policy for some episodes. One seed gives every policy the same ones.

    ``policy`` is a name or path as for ``make_policy``, an object with ``predict``, or a callable from an observation
    to an action. A model's spaces tell which env it plays; a callable plays ``Matching-v0`` unless ``env`` or its
    ``env_id`` attribute says otherwise. ``greedy`` is ``Sequential-v0``'s argument. ``metrics`` are computed at once
    rather than when read. With ``log``, every episode has the log's arrivals and the market is only the forecast.

    >>> float(evaluate("sem", "two-homes", episodes=50)["greedy_violations"].sum())
    0.0
    """
    market = load_market(market)
    names = [one_of(metric, METRICS, "metric") for metric in ([metrics] if isinstance(metrics, str) else metrics)]
    edge_utility(market, reward)
    options = {"forecast": forecast and load_market(forecast), "reward": reward, "env": env, "greedy": greedy}
    entrant = Entrant.of(policy, market, allow_pickle, **options)
    (result,) = evaluate_all([(entrant, market)], episodes, seed, workers or Workers(), log, envy_draws)
    for metric in names:
        result[metric]
    return result


def evaluate_all(
    pairs: Sequence[tuple[Entrant, Market]],
    episodes: int,
    seed: int,
    workers: Workers,
    log: Log | None = None,
    envy_draws: int = ENVY_DRAWS,
) -> list[Evaluation]:
    """Several evaluations as one pool of tasks, which keeps every worker busy."""
    check_limit("episodes", whole(episodes, "episodes"))
    seeds, draws, runs = episode_seeds(whole(seed, "seed", 0), episodes), whole(envy_draws, "envy_draws", 2), []
    for entrant, forecast in pairs:
        market, arrivals = (forecast, None) if log is None else log.arrivals_in(forecast)
        rows = min(
            market.mass.sum() if log is None else len(log.rankings), market.periods * len(market.graph.edge_type)
        )
        check_limit("cells in a table", episodes * rows, "episodes × placements; ask for fewer episodes")
        size = chunk_size(market)
        runs.append([Run(entrant, market, seeds[first : first + size], arrivals) for first in range(0, episodes, size)])
    played = iter(workers.map(play, [run for group in runs for run in group], "playing episodes"))
    return [
        Evaluation(group[0].entrant, group[0].market, [Trace(**next(played)) for _ in group], workers, draws)
        for group in runs
    ]


def compute_all(results: Sequence[Evaluation], name: str) -> None:
    """Run one costly audit for the evaluations that lack it, as one pool of tasks."""
    lacking = [result for result in results if name not in result._totals(name)]
    if lacking:
        tasks = [task for result in lacking for task in result._tasks(name)]
        done = iter(lacking[0]._workers.map(_audit, tasks, name.replace("_", " ")))
        for result in lacking:
            result._totals(name)[name] = np.concatenate([next(done)["values"] for _ in result.traces])
