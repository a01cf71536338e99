"""One record for each metric and each ceiling. Evaluation, the tables and the commands' help all read them.

The functions import what they need when they run, so that help stays quick.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from semgym.errors import one_of

if TYPE_CHECKING:
    from semgym.market.market import Market
    from semgym.policy.player import Player
    from semgym.policy.spec import PolicySpec
    from semgym.simulator.trace import Trace


class Played(NamedTuple):
    """Some recorded episodes, with what is needed to judge them."""

    market: Market
    trace: Trace
    utility: np.ndarray  # (E,)
    spec: PolicySpec | None  # only for a metric that replays the policy
    draws: int  # behind each lottery that has to be estimated

    def player(self) -> Player:
        """A new player of the policy, as it stood when the episodes began."""
        assert self.spec is not None
        return self.spec.player(self.market, int(self.trace.seeds[0]))


@dataclass(frozen=True)
class Metric:
    """One number for each episode, and how it is reported."""

    name: str
    meaning: str  # as the key under a table gives it
    totals: Callable[[Played], np.ndarray] | None = None  # one number for each episode
    difference: tuple[str, str] | None = None  # in place of totals: one record's less another's
    per_arrival: bool = True  # whether it is reported as totals over arrivals
    in_reward: bool = False  # whether its unit is the reward's
    costly: bool = False  # whether it is computed only when asked for
    replays: bool = False  # whether it asks the policy again
    zero_if_greedy: bool = False  # whether a policy that is sure to be greedy is sure to score 0
    out_of: str | None = None  # the record whose totals divide it, in place of the arrivals
    needs_stays: bool = False  # whether it is listed only for a market with stays
    bounds: tuple[float, float] = (0, np.inf)  # to which its interval is cut


def _placed(played: Played) -> np.ndarray:
    graph = played.market.graph
    return played.trace.total(graph.edge_object < graph.objects)


def _first_choices(played: Played) -> np.ndarray:
    graph = played.market.graph
    return played.trace.total((graph.edge_object < graph.objects) & (graph.edge_rank == 0))


def _reward(played: Played) -> np.ndarray:
    return played.trace.total(played.utility)


def _violations(played: Played) -> np.ndarray:
    from semgym.evaluation.audits import greedy_violations

    return greedy_violations(played.market, played.trace)


def _efficiency_gap(played: Played) -> np.ndarray:
    from semgym.evaluation.audits import classes_to_climb

    return classes_to_climb(played.market, played.trace)


def _occupied(played: Played) -> np.ndarray:
    from semgym.evaluation.audits import occupied

    return occupied(played.market, played.trace)


def _existing(played: Played) -> np.ndarray:
    from semgym.evaluation.audits import units_existing

    return units_existing(played.market, played.trace)


def _envy(played: Played) -> np.ndarray:
    from semgym.evaluation.envy import envy

    return envy(played.market, played.trace, played.player(), played.draws)


def _summed_envy(played: Played) -> np.ndarray:
    from semgym.evaluation.envy import envy_totals

    return envy_totals(played.market, played.trace, played.player(), played.draws).summed


def _hindsight(played: Played) -> np.ndarray:
    from semgym.evaluation.audits import hindsight_reward

    return hindsight_reward(played.market, played.trace, played.utility)


def _omniscient(played: Played) -> np.ndarray:
    from semgym.evaluation.omniscient import omniscient_reward

    return omniscient_reward(played.market, played.trace, played.utility)


def _by_name(*records: Metric) -> dict[str, Metric]:
    return {record.name: record for record in records}


_ANY = (-np.inf, np.inf)
METRICS: Mapping[str, Metric] = _by_name(
    Metric("placement_rate", "the share of arrivals who got an object", _placed, bounds=(0, 1)),
    Metric(
        "first_choice_rate", "the share of arrivals who got one of their first choices", _first_choices, bounds=(0, 1)
    ),
    Metric(
        "reward",
        "the mean value of a placement. With the rank reward, a first choice is worth 1 and no object 0",
        _reward,
        in_reward=True,
        bounds=_ANY,
    ),
    Metric(
        "greedy_violations",
        "how many arrivals in an episode prefer an object that was still free when their period ended",
        _violations,
        per_arrival=False,
        zero_if_greedy=True,
    ),
    Metric(
        "regret",
        "the best reward possible in hindsight, minus the reward",
        difference=("hindsight", "reward"),
        in_reward=True,
        costly=True,
    ),
    Metric(
        "efficiency_gap",
        "how many ranks an average arrival could climb by trading, with nobody worse off",
        _efficiency_gap,
        costly=True,
    ),
    Metric(
        "envy",
        "the most by which another agent's chances beat an agent's own, for the most envious agent",
        _envy,
        per_arrival=False,
        costly=True,
        replays=True,
        bounds=(0, 1),
    ),
    Metric(
        "mean_envy",
        "each arrival's envy, averaged over the arrivals",
        _summed_envy,
        costly=True,
        replays=True,
        bounds=(0, 1),
    ),
    Metric(
        "occupancy",
        "the share of units in use as a period ends",
        _occupied,
        out_of="units",
        needs_stays=True,
        bounds=(0, 1),
    ),
)
# These depend on the episodes alone, so every policy shares them.
CEILINGS: Mapping[str, Metric] = _by_name(
    Metric("hindsight", "hindsight optimum", _hindsight, in_reward=True, costly=True, bounds=_ANY),
    Metric(
        "omniscient", "serial dictatorship that knows the future", _omniscient, in_reward=True, costly=True, bounds=_ANY
    ),
)
RECORDS = {**METRICS, **CEILINGS, **_by_name(Metric("units", "units, summed over the periods", _existing))}
CHEAP = tuple(name for name, metric in METRICS.items() if not (metric.costly or metric.needs_stays))
COSTLY = tuple(name for name, metric in METRICS.items() if metric.costly)


def listed_metrics(market: Market) -> list[str]:
    return [name for name, metric in METRICS.items() if market.dynamics.has_stays or not metric.needs_stays]


def checked_metrics(names: Iterable[str] | str) -> list[str]:
    """One name or several, or ``all``."""
    names = [names] if isinstance(names, str) else list(names)
    return [*CHEAP, *COSTLY] if "all" in names else [one_of(name, METRICS, "metric") for name in names]
