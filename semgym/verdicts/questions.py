"""How each of the audit's figures is sampled from episodes.

The efficiency gap is one figure. Envy and the gain from lying have a figure for each *case*: an agent, one of her upper
contour sets, and a rival or a lie. Each episode gives two independent estimates of each case's *lead*, which is how
much likelier that set is for the rival, or with the lie.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from semgym._internal.deadline import seconds_left
from semgym._internal.seeds import Purpose, episode_seeds, generator
from semgym.errors import InputError
from semgym.evaluation.audits import classes_to_climb
from semgym.incentives.counterfactual import Counterfactual, with_more
from semgym.incentives.judge import ROUNDOFF, contours
from semgym.incentives.lies import Report, evenly_spaced, truth_of
from semgym.incentives.plan import BRITTLE, commonest_types, plan_search, untried_agents
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.policy.player import Player
from semgym.policy.traits import Traits
from semgym.simulator.situation import Situation
from semgym.simulator.trace import Trace
from semgym.verdicts.subject import Subject

_MOST_TYPES = 60  # that are compared for envy
_MOST_PAIRS = 300_000  # cases of envy
_EPISODES_AT_ONCE = 128
_MOST_REPEATS = 8
_SEARCH_SCALE = 5  # the search for lies may be this much larger than ``misreport``'s, as it skips most periods

_TOO_MANY = "the market is too large to try every agent. Choose them with types and periods (--type, --period)."


class Leads(NamedTuple):
    """What D episodes show of C cases."""

    own: np.ndarray  # (2, D, C) her chance of the set when she tells the truth
    lead: np.ndarray  # (2, D, C) NaN in an episode that lacks her or her rival
    outcomes: np.ndarray  # (D, C) the drawn outcomes behind each lead; infinite for exact chances
    is_one_period: np.ndarray  # (C,) whether both chances are in one situation, which the two estimates share

    def figures(self) -> np.ndarray:
        """(D, C, 2) each case's lead, and its lead counted only where the other estimate shows one too.

        The second figure finds a lead that some episodes have, where the first would let other episodes cancel it.
        """
        first, second = self.lead
        where_ahead = (first * (second > ROUNDOFF) + second * (first > ROUNDOFF)) / 2
        return np.stack([(first + second) / 2, where_ahead * self.is_one_period], axis=-1)


class Episodes:
    """Some truthful episodes of a policy, in which it can be asked again.

    Args:
        subject: The policy.
        n: The market's size.
        count: How many episodes.
        seed: Seeds the episodes and every later question.
    """

    def __init__(self, subject: Subject, n: int, count: int, seed: int) -> None:
        self.spec, self.market = subject.at_size(n)
        self.traits = subject.traits or Traits(draws_inside=True, remembers=True)
        self.trace: Trace = self.spec.play(self.market, episode_seeds(seed, count))
        self._rng = generator(seed, Purpose.AUDIT)

    def prepare_questions(self) -> None:
        """Do what asking again needs, and the efficiency gap doesn't."""
        self.player = self.spec.player(self.market)
        # The policy is believed to give exact chances only if it says so. Otherwise it is always asked twice.
        self.is_exact = self.player.draws_inside is False
        self.player.draws_inside, self.player.remembers = self.traits

        self._periods = list(zip(*self.trace.episodes(self.market, self.player.believed)))
        self._supply_after = self.trace.supply_after(self.market)

    def situations(self, t: int) -> list[Situation]:
        return [now for now, _ in self._periods[t]]

    def lotteries(self, t: int) -> np.ndarray:
        """(D, E) what the policy gave in period t."""
        return np.array([lottery for _, lottery in self._periods[t]])

    def arrivals(self, t: int) -> np.ndarray:
        """(D, K)."""
        return np.concatenate([now.arrivals for now in self.situations(t)])

    def new_seeds(self) -> list[int]:
        """A seed for asking again in each episode."""
        return self._rng.integers(2**63, size=len(self.trace.seeds)).tolist()

    def without_some(self, t: int, count: int) -> list[Situation]:
        """Period t's situations, each less so many of its arrivals, who are chosen at random."""
        situations = [now.widened(len(self.market.types)) for now in self.situations(t)]
        for now in situations:
            now.arrivals[0] -= self._rng.multivariate_hypergeometric(now.arrivals[0], min(count, now.arrivals.sum()))
        return situations

    def outcomes(self, agents: np.ndarray) -> np.ndarray:
        """The drawn outcomes behind the chances of so many agents."""
        return np.where(agents > 0, np.inf, 0) if not self.traits.draws_inside else agents.astype(float)

    def without_room(self, t: int, k: int, rank: int) -> np.ndarray | None:
        """If type k's chance of a set could be bettered in no episode, the (D,) outcomes that show so. Otherwise None.

        No rival and no lie can do better where the set has no units, or where all of her type got one of its objects.
        """
        in_set = self.market.ranks[k, :-1] <= rank
        has_none = ~np.concatenate([now.supply for now in self.situations(t)])[:, in_set].any(1)
        outlasts = self._supply_after[:, t, in_set].any(1) & self.player.greedy

        agents = self.arrivals(t)[:, k]
        all_got_one = _lotteries_of(self.market.graph, self.lotteries(t), [k])[:, 0, :-1] @ in_set > 1 - ROUNDOFF
        outcomes = np.where(has_none | outlasts, np.inf, self.outcomes(agents))
        is_full = has_none | outlasts | all_got_one | (agents == 0)
        return outcomes if is_full.all() and np.mean(outcomes > 0) > 0.5 else None


class Part(NamedTuple):
    """As many of a round's episodes as are played at once."""

    episodes: int
    repeats: int  # how often the policy is asked about each
    seed: int


def in_parts(effort: int, seed: int, may_repeat: bool) -> list[Part]:
    """Cut up a round. Where a policy draws, asking it again about one period is cheaper than another whole episode."""
    repeats = min(max(effort // _EPISODES_AT_ONCE, 1), _MOST_REPEATS) if may_repeat else 1
    episodes = effort // repeats
    firsts = range(0, episodes, _EPISODES_AT_ONCE)
    return [Part(min(episodes - first, _EPISODES_AT_ONCE), repeats, seed + 10**6 * i) for i, first in enumerate(firsts)]


def efficiency_gaps(episodes: Episodes) -> tuple[np.ndarray, np.ndarray]:
    """(D, 1, 1) each episode's efficiency gap per arrival, and the (D, 1, 1) arrivals behind it."""
    market = episodes.market
    arrivals = episodes.trace.total(np.ones(len(market.graph.edge_type)))
    # With stays the exact gap is an integer programme. Its relaxation is quick, and the two agree in a large market.
    climbed = classes_to_climb(market, episodes.trace, whole=False)
    return (climbed / market.arrivals_per_period.sum())[:, None, None], arrivals[:, None, None]


@dataclass(frozen=True, eq=False)
class Cases(ABC):
    """The cases of envy or of lying. Each array has an entry for each case."""

    period: np.ndarray  # in which the agent arrives
    type: np.ndarray  # her true type
    rank: np.ndarray  # that of the worst class in her upper contour set
    left_out: str  # what the cases leave out, in words
    bar_to_passing: str  # why so much is left out that no verdict can be a pass, if it is

    def __len__(self) -> int:
        return len(self.period)

    def leads(self, episodes: Episodes, chosen: np.ndarray, repeats: int) -> Leads:
        """Measure the cases with the ``chosen`` numbers. Each estimate is the mean of ``repeats`` answers."""
        episodes.prepare_questions()
        shape = len(episodes.trace.seeds), len(chosen)
        leads = Leads(np.zeros((2, *shape)), np.zeros((2, *shape)), np.zeros(shape), np.ones(len(chosen), bool))

        # Most cases are settled by the truthful episodes alone.
        agents, agent_of_case = np.unique(
            np.column_stack([self.period, self.type, self.rank])[chosen], axis=0, return_inverse=True
        )
        shown = [episodes.without_room(*agent) for agent in agents.tolist()]
        has_room = np.array([each is None for each in shown])[agent_of_case.ravel()]
        outcomes = np.column_stack([np.zeros(shape[0]) if each is None else each for each in shown])
        leads.outcomes[:] = outcomes[:, agent_of_case.ravel()]

        if has_room.any():
            measured = self._measure(episodes, chosen[has_room], repeats)
            for whole, part in zip(leads, measured):
                whole[..., has_room] = part
        leads.lead[:, leads.outcomes == 0] = np.nan
        return leads

    @abstractmethod
    def _measure(self, episodes: Episodes, chosen: np.ndarray, repeats: int) -> Leads:
        """Ask the policy about these cases."""

    def _sets(self, market: Market, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(S, X+1) indicators of the chosen cases' distinct upper contour sets, and each case's row among them."""
        distinct, row = np.unique(np.column_stack([self.type, self.rank])[chosen], axis=0, return_inverse=True)
        sets = [contours(market.rankings[k], len(market.objects))[rank] for k, rank in distinct.tolist()]
        return np.array(sets), row.ravel()


@dataclass(frozen=True, eq=False)
class EnvyCases(Cases):
    """An agent beside a rival of another type in her period, or of any type in a later period."""

    rival: np.ndarray  # the rival's type
    rival_period: np.ndarray

    @classmethod
    def of(cls, market: Market, is_greedy: bool, types: Sequence[int], periods: Sequence[int]) -> "EnvyCases":
        """The cases of the agents with these ``types`` and ``periods``, or of all."""
        mass = market.mass
        arriving = commonest_types(market)
        rivals = arriving if types else arriving[:_MOST_TYPES]
        busy = np.flatnonzero(mass.any(1)).tolist()
        sets = [(k, rank) for k in types or rivals for rank in range(len(market.rankings[k]) - 1)]

        # A greedy policy leaves nothing to envy in a later period, and new units would make the comparison unfair.
        looks_ahead = not (is_greedy or market.dynamics.replenished)
        most_periods = _MOST_PAIRS / max(len(sets) * len(rivals), 1)
        tried = evenly_spaced(busy, max(int((2 * most_periods) ** 0.5 if looks_ahead else most_periods), 2))

        rows = [
            (t, k, rank, rival, later)
            for t in periods or tried
            for later in [t, *(each for each in tried if looks_ahead and each > t)]
            for k, rank in sets
            for rival in rivals
            if mass[t, k] and mass[later, rival] and (rival, later) != (k, t)
        ]
        period, k, rank, rival, rival_period = np.array(rows, np.int64).reshape(-1, 5).T

        notes = untried_agents(market, types or rivals, periods or tried)
        is_narrowed = len(rivals) < len(arriving) or (len(tried) < len(busy) and not periods)
        return cls(period, k, rank, "; ".join(notes), _TOO_MANY if is_narrowed else "", rival, rival_period)

    def _measure(self, episodes: Episodes, chosen: np.ndarray, repeats: int) -> Leads:
        sets, row = self._sets(episodes.market, chosen)
        types, (own, rival) = _numbered(self.type[chosen], self.rival[chosen])
        periods, (now, later) = _numbered(self.period[chosen], self.rival_period[chosen])

        # Each period's (2, D, types, sets) chances. All the agents of a type share its lottery, so each is a sample.
        graph = episodes.market.graph
        chances = np.array([_lotteries_of(graph, _ask_twice(episodes, t, repeats), types) @ sets.T for t in periods])
        agents = np.array([episodes.arrivals(t)[:, types] for t in periods])

        own_chance, rival_chance = (
            np.moveaxis(chances[t, :, :, k, row], 0, -1) for t, k in [(now, own), (later, rival)]
        )
        outcomes = episodes.outcomes(np.minimum(agents[now, :, own], agents[later, :, rival]).T) * 2 * repeats
        return Leads(own_chance, rival_chance - own_chance, outcomes, now == later)


def _ask_twice(episodes: Episodes, t: int, repeats: int) -> np.ndarray:
    """(2, D, E) two independent estimates of period t's lotteries. The recorded answer is part of the first."""
    recorded = episodes.lotteries(t)
    if episodes.is_exact:
        return np.array([recorded, recorded])

    seeds = [seed for _ in range(2 * repeats - 1) for seed in episodes.new_seeds()]
    again = episodes.player.draw_in_each(episodes.situations(t) * (2 * repeats - 1), seeds)
    return np.vstack([recorded, again]).reshape(2, repeats, *recorded.shape).mean(1)


@dataclass(frozen=True, eq=False)
class LyingCases(Cases):
    """An agent who tells a lie, while everybody else tells the truth.

    If the policy gives exact chances, she lies alone. If it draws outcomes, one liar's outcome says too little, so a
    group tells the lie: the square root of the period's arrivals, and at most one in twenty. The group's advantage over
    the honest agents of its true type is then hers too, as its share of the market vanishes. Of the group's effect on
    those honest agents, she is credited with one member's part.
    """

    lie: np.ndarray  # the number of her report among ``reports``
    reports: tuple[Report, ...]

    @classmethod
    def of(cls, what_if: Counterfactual, types: Sequence[int], periods: Sequence[int]) -> "LyingCases":
        """The cases of the agents with these ``types`` and ``periods``, or of all."""
        market = what_if.market
        try:
            candidates, left_out = plan_search(what_if, types, periods, _SEARCH_SCALE)
        except InputError:  # none of those agents can arrive
            candidates, left_out = [], ""

        number_of: dict[Report, int] = {}
        rows = [
            (t, k, rank, number_of.setdefault(lie, len(number_of)))
            for k, t, lies in candidates
            for lie in lies
            for rank in range(len(market.rankings[k]) - 1)
            if lie != truth_of(market, k)
        ]
        period, k, rank, lie = np.array(rows, np.int64).reshape(-1, 4).T

        asked_for = market.mass[np.ix_(periods or range(market.periods), types or range(len(market.types)))]
        bar_to_passing = _TOO_MANY if len(candidates) < np.count_nonzero(asked_for) else ""
        if what_if.is_brittle:
            bar_to_passing = f"{BRITTLE}."
        return cls(period, k, rank, left_out, bar_to_passing, lie, tuple(number_of))

    def _measure(self, episodes: Episodes, chosen: np.ndarray, repeats: int) -> Leads:
        market = episodes.market
        shape = len(episodes.trace.seeds), len(chosen)
        leads = Leads(np.zeros((2, *shape)), np.zeros((2, *shape)), np.zeros(shape), np.ones(len(chosen), bool))
        liars = _Liars(episodes)

        for t in np.unique(self.period[chosen]).tolist():
            in_period = self.period[chosen] == t
            cases = chosen[in_period]
            sets, row = self._sets(market, cases)
            types, (own,) = _numbered(self.type[cases])
            lies, (lie,) = _numbered(self.lie[cases])

            # Some others make way for the liars. One liar is extra to a Poisson number of arrivals.
            group = group_size(market, t) if episodes.traits.draws_inside else 1
            others = episodes.without_some(t, group - (market.process == "poisson"))
            reports = [*(truth_of(market, k) for k in types), *(self.reports[each] for each in lies)]
            chances = liars.lotteries(others, reports, group, types, repeats) @ sets.T

            # The chances of the group and of the honest agents of her type, if the group tells the truth or lies.
            truthful, honest, lying, honest_beside_liars = (
                np.moveaxis(chances[report, :, :, who, row], 0, -1)
                for report in (own, len(types) + lie)
                for who in (-1, own)
            )
            has_fellows = np.array([now.arrivals[0, types] > 0 for now in others])[:, own]
            side_effect = np.where(has_fellows, honest_beside_liars - honest, 0)

            leads.own[..., in_period] = truthful
            leads.lead[..., in_period] = lying - truthful - side_effect * (1 - 1 / group)
            leads.outcomes[:, in_period] = episodes.outcomes(np.array(2 * repeats * group))
        return leads


def group_size(market: Market, t: int) -> int:
    """How many agents tell the same lie to a policy that draws outcomes."""
    arrivals = market.arrivals_per_period[t]
    return max(int(min(arrivals**0.5, arrivals / 20)), 1)


class _Liars:
    """Asks a policy what a group of agents gets by each of several reports."""

    def __init__(self, episodes: Episodes) -> None:
        self._episodes = episodes
        self._what_if = what_if = Counterfactual(episodes.spec, episodes.market, traits=episodes.traits)
        self._players: dict[tuple[Report, ...], tuple[Player, list[int]]] = {}

        # As a new type, the group keeps its places in the queue whatever it reports, which cancels most of the noise.
        # That is right only if the policy would treat it, when it is honest, as it does the rest of its type.
        honest = what_if.honest
        is_blind = what_if.takes_any_report and not honest.sees_types
        self._as_new_types = is_blind or (what_if.noise_cancels and honest.greedy)
        self._shares_one_market = is_blind and not honest.remembers  # then all the reports are asked side by side

    def lotteries(
        self, others: list[Situation], reports: list[Report], group: int, types: list[int], repeats: int
    ) -> np.ndarray:
        """(reports, 2, D, types + 1, X+1) two estimates of the lotteries of these ``types``, and last of the group."""
        halves = 1 if self._episodes.is_exact else 2
        total = np.zeros((len(reports), halves * len(others), len(types) + 1, others[0].supply.shape[1] + 1))
        together = [range(len(reports))] if self._shares_one_market else [[r] for r in range(len(reports))]

        for _ in range(repeats):
            seeds = [seed for _ in range(halves) for seed in self._episodes.new_seeds()]  # the same for every report
            for rows in together:
                player, liar_types = self._player(tuple(reports[r] for r in rows))
                situations = [
                    with_more(now, player.graph.types, k, group) for k in liar_types for now in others * halves
                ]
                answers = player.draw_in_each(situations, seeds * len(rows)).reshape(len(rows), len(seeds), -1)
                for r, k, lotteries in zip(rows, liar_types, answers):
                    total[r] += _lotteries_of(player.graph, lotteries, [*types, k])

        estimates = total.reshape(len(reports), halves, len(others), *total.shape[2:]) / repeats
        return estimates.repeat(2 // halves, axis=1)

    def _player(self, reports: tuple[Report, ...]) -> tuple[Player, list[int]]:
        seconds_left()
        if reports not in self._players:
            self._players[reports] = self._what_if.player_of_reports(reports, self._as_new_types)
        return self._players[reports]


def _lotteries_of(graph: Graph, lotteries: np.ndarray, types: Sequence[int]) -> np.ndarray:
    """(..., types, X+1) some types' chances of each object, from (..., E) lotteries."""
    table = np.zeros((*lotteries.shape[:-1], len(types), graph.objects + 1))
    first_edge = graph.type_edges
    for row, k in enumerate(types):
        edges = slice(first_edge[k], first_edge[k + 1])
        table[..., row, graph.edge_object[edges]] = lotteries[..., edges]
    return table


def _numbered(*arrays: np.ndarray) -> tuple[list[int], np.ndarray]:
    """The distinct values in some arrays of one length, and each array as positions among those values."""
    distinct, positions = np.unique(arrays, return_inverse=True)
    return distinct.tolist(), positions.reshape(len(arrays), -1)
