"""Scores on a history.

A history has one future, so more episodes only show more orders of the same arrivals. Its confidence intervals are
therefore across its weeks, as ``History.blocks`` has them, and so say how the score might differ in another such year.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from semgym._internal.limits import check_limit
from semgym._internal.parallel import Arrays, Workers
from semgym._internal.seeds import episode_seeds
from semgym.errors import InputError, whole
from semgym.evaluation.intervals import Interval, ratio_interval
from semgym.evaluation.metrics import METRICS, RECORDS
from semgym.evaluation.optima.history import hindsight_rewards
from semgym.evaluation.results import Comparison, Evaluation
from semgym.market.history import History
from semgym.policy.history_player import HistorySpec
from semgym.simulator.history import table_of

HISTORY_METRICS = ("placement_rate", "first_choice_rate", "reward", "greedy_violations", "regret")
_ARRIVALS_IN_ALL = 60_000  # in a default number of episodes
_MOST_EPISODES = 20
_BATCH = 32  # episodes


def default_orders(history: History) -> int:
    """The default number of episodes, each of which is another order of the same arrivals."""
    return int(np.clip(_ARRIVALS_IN_ALL // len(history), 1, _MOST_EPISODES))


class HistoryEvaluation(Evaluation):
    """What ``evaluate`` returns for a history. It has an ``Evaluation``'s methods, and its intervals are across weeks.

    Attributes:
        history: The history that was played.
        given: An (episodes, N) array of the object that each arrival got. X means that she got nothing.
    """

    def __init__(self, entry: HistorySpec, seeds: np.ndarray, played: Arrays, warm_up: int = 0) -> None:
        self.spec = entry.spec
        self.setting = entry.setting
        self.history = entry.history
        self.market = entry.history.premises
        self.seeds = seeds
        self.given = played["given"]
        self.repaired = played["repaired"]

        self._table = table_of(entry.history, None, entry.spec.reward)
        self._warm_up = warm_up
        self._is_counted = self._table.arrivals.period >= warm_up
        self._blocks = np.unique(entry.history.blocks[self._is_counted], return_inverse=True)[1]
        self._by_block: dict[str, np.ndarray] = {}
        self.arrivals = np.full(len(seeds), float(self._is_counted.sum()))

    @property
    def warm_up(self) -> int:
        return self._warm_up

    @property
    def metrics(self) -> list[str]:
        return list(HISTORY_METRICS)

    def totals(self, name: str) -> np.ndarray:
        return self.by_block(name).sum(1)

    def by_block(self, name: str) -> np.ndarray:
        """Return an (episodes, blocks) array of the totals of the metric or ceiling ``name`` in each week."""
        if name == "regret":
            return self.by_block("hindsight") - self.by_block("reward")
        if name not in self._by_block:
            self._by_block[name] = np.array(
                [np.bincount(self._blocks, self._of_each(name, given)[self._is_counted]) for given in self.given]
            )
        return self._by_block[name]

    def share_of_hindsight(self) -> Interval:
        """Return the reward divided by the most that could be had in hindsight, with its 95% confidence interval."""
        return share_of_hindsight([self])

    def unplaced_by_type(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each distinct ranking's arrivals and how many went unplaced, in order of first appearance."""
        kind = self._table.arrivals.kind[self._is_counted]
        unplaced = (self.given == len(self.history.objects)).sum(0)[self._is_counted]
        return np.bincount(kind) * float(len(self.seeds)), np.bincount(kind, unplaced)

    def supply_path(self) -> np.ndarray:
        return np.mean([self._free_after(given) for given in self.given], axis=0)

    def _of_each(self, name: str, given: np.ndarray) -> np.ndarray:
        """(N,) what each arrival adds to a metric, in the episode in which they were ``given`` these objects."""
        arrivals = self._table.arrivals
        offers = self._table.offers[arrivals.kind, given]
        is_placed = given < len(self.history.objects)

        match name:
            case "placement_rate":
                return is_placed
            case "first_choice_rate":
                return is_placed & (offers["rank"] == 0)
            case "reward":
                columns = np.minimum(given, arrivals.values.shape[1] - 1)
                return offers["reward"] * arrivals.values[np.arange(len(given)), columns]
            case "greedy_violations":
                is_free = self._free_after(given)[arrivals.period] > 0
                return (is_free & (self._table.of_rows("rank", slice(None))[:, :-1] < offers["rank"][:, None])).any(1)
            case "hindsight":
                counted = self.history
                if self._warm_up:  # a policy may earn more afterwards by refusing those in the warm-up
                    counted = replace(counted, values=counted.values * self._is_counted[:, None])
                return hindsight_rewards(counted, self.spec.reward)  # type: ignore[arg-type]

        if name in RECORDS:
            raise _not_a_history_metric(name)
        raise KeyError(f"unknown metric {name!r}.")

    def _free_after(self, given: np.ndarray) -> np.ndarray:
        """(T, X) the units that are free as each period ends."""
        arrivals = self._table.arrivals
        span = self.history.span
        check_limit("cells in a table", span * len(self.history.objects), "periods × objects")
        until = np.minimum(np.where(arrivals.stay > 0, arrivals.period + arrivals.stay, span), span)

        change = np.zeros((span + 1, len(self.history.objects) + 1), np.int64)
        np.add.at(change, (arrivals.period, given), -1)
        np.add.at(change, (until, given), 1)
        return change[:-1, :-1].cumsum(0) + self.history.supply

    def _samples(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        sizes = np.bincount(self._blocks).astype(float)
        return self.by_block(name).mean(0), sizes if RECORDS[name].per_arrival else sizes / sizes.sum()

    def _step(self, name: str) -> float:
        return float(self.history.values.mean()) if RECORDS[name].in_reward else 1.0


def share_of_hindsight(runs: Sequence[Any]) -> Interval:
    rewards = np.array([run.by_block("reward").mean(0) for run in runs])
    return ratio_interval(rewards, runs[0].by_block("hindsight")[0]).within(0, 1)


@dataclass(repr=False)
class HistoryComparison(Comparison):
    """What ``compare`` returns for a history. Paired differences are from ``threshold``, and not from SEM."""

    reference_name = "threshold"

    @property
    def history(self) -> History:
        """The history that was played."""
        return self.reference.history  # type: ignore[attr-defined]

    @property
    def blocks(self) -> int:
        """The number of blocks, such as weeks, that the intervals are across."""
        return self.reference.by_block("reward").shape[1]  # type: ignore[attr-defined]

    def share_of_hindsight(self, policy: str) -> Interval:
        """Return the reward of ``policy`` divided by the most that could be had in hindsight."""
        return share_of_hindsight(self.runs[policy])

    def total_reward(self, policy: str) -> float:
        """Return the reward of ``policy`` in a whole episode, in the units of the history's values."""
        return float(np.mean([run.totals("reward") for run in self.runs[policy]]))

    def to_dict(self) -> dict[str, Any]:
        """Return the results as the dictionary that ``semgym replay --json`` prints."""
        document = super().to_dict()
        for name, measures in document["policies"].items():
            measures["total_reward"] = self.total_reward(name)
            if "hindsight" in self.ceilings:
                measures["share_of_hindsight"] = self.share_of_hindsight(name).to_dict()
        return document | {"arrivals": int(self.reference.arrivals[0]), "blocks": self.blocks}


def evaluate_on_history(
    entries: Sequence[HistorySpec], episodes: int | None, seed: int, workers: Workers, warm_up: int = 0
) -> list[HistoryEvaluation]:
    """Play several policies on the same orders of one history, as one pool of tasks."""
    history = entries[0].history
    count = default_orders(history) if episodes is None else whole(episodes, "episodes")
    check_limit("cells in a table", count * len(history), "episodes × arrivals; ask for fewer episodes")
    if whole(warm_up, "warm_up", 0) > history.periods[-1]:
        raise InputError(f"a warm-up of {warm_up} periods leaves none of the history's arrivals to measure.")
    seeds = episode_seeds(whole(seed, "seed", 0), count)

    groups = []
    for entry in entries:
        size = _BATCH if entry.takes_batches else 1
        groups.append([(entry, seeds[first : first + size]) for first in range(0, count, size)])
    done = iter(workers.map(_play, [task for tasks in groups for task in tasks], "replaying"))

    results = []
    for entry, tasks in zip(entries, groups):
        parts = [next(done) for _ in tasks]
        played = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        results.append(HistoryEvaluation(entry, seeds, played, warm_up))
    return results


def _play(task: tuple[HistorySpec, np.ndarray]) -> Arrays:
    entry, seeds = task
    return entry.play(seeds)


def history_metrics(asked: Sequence[str]) -> list[str]:
    """The metrics that were asked for, where asking for all means all that a history has."""
    if set(METRICS) - {"occupancy"} <= set(asked):
        return list(HISTORY_METRICS)
    for name in asked:
        if name not in HISTORY_METRICS:
            raise _not_a_history_metric(name)
    return list(asked)


def _not_a_history_metric(name: str) -> InputError:
    return InputError(f"a history has no {name}. Its metrics are {', '.join(HISTORY_METRICS)}.")


def refuse_market_arguments(arguments: Mapping[str, Any]) -> None:
    """A history's policies have no forecast, and its arrivals are its own."""
    for name, value in arguments.items():
        if value is not None and not (name == "forecast" and isinstance(value, str) and value == "none"):
            raise InputError(f"{name}= is for a market. A history's policies learn from past= and the arrivals so far.")
