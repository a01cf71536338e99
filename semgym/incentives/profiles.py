"""What each report pays when everybody else follows a mix of reports."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from semgym._internal.seeds import Purpose, generator
from semgym.evaluation.audits import classes_to_climb
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.lies import Report, admit, truth_of
from semgym.incentives.reported import ReportedEpisode
from semgym.market.market import Market
from semgym.simulator.situation import Situation
from semgym.simulator.trace import Trace

PeriodAndType = tuple[int, int]  # names a group: the arrivals of one true type in one period
Mix = dict[PeriodAndType, dict[Report, float]]  # each report's chance; a group that is left out tells the truth
_MOST_KNOWN = 20_000  # situations whose answers are kept


class _Period(NamedTuple):
    now: Situation  # as the mechanism saw it
    outcome: np.ndarray  # (K, X+1) by true type


class _Answers(NamedTuple):
    """What one more arrival gets in one situation."""

    seed: int  # one for all the reports, so that they share their draws whenever they are asked
    lotteries: dict[Report, np.ndarray]  # (X+1,) for each report that has been asked


class Profiles:
    """Plays one policy's market under any mix. Its forecast stays that of truthful arrivals."""

    def __init__(self, what_if: Counterfactual) -> None:
        self.market = what_if.market
        self._what_if = what_if
        self._known: dict[tuple[object, ...], _Answers] = {}  # by the situation's key

    def _chances(self, mix: Mix, share: float) -> np.ndarray:
        """(T, K, reports), where only ``share`` of each type follows the mix."""
        market = self.market
        lies = [report for reports in mix.values() for report in reports]
        wider, numbers = admit(self._what_if.market, lies)
        if wider is not self._what_if.market:
            self._what_if = self._what_if.widened(wider)

        number_of = dict(zip(lies, numbers.tolist()))
        chances = np.tile(np.eye(len(market.types), len(wider.types)), (market.periods, 1, 1))
        for (t, k), reports in mix.items():
            chances[t, k] *= 1 - share
            for report, chance in reports.items():
                chances[t, k, k if report == truth_of(market, k) else number_of[report]] += share * chance
        return chances / chances.sum(2, keepdims=True)

    def _episodes(self, mix: Mix, share: float, seeds: np.ndarray) -> Iterator[tuple[int, list[_Period]]]:
        chances = self._chances(mix, share)
        player = self._what_if.player_for(self._what_if.market, 0)
        for seed in seeds.tolist():
            episode = ReportedEpisode(self.market, player.believed, seed)
            periods = []
            player.begin_episode(seed)
            for t in range(self.market.periods):
                told = episode.rng.multinomial(episode.arrivals, chances[t])
                now = episode.situation(told.sum(0))
                periods.append(_Period(now, episode.place(player, now, told)))
            yield seed, periods

    def lotteries(
        self, mix: Mix, share: float, reports: Mapping[int, Sequence[Report]], seeds: np.ndarray
    ) -> dict[int, np.ndarray]:
        """For each period in ``reports``, (draws, its reports, X+1): what one more arrival gets by each."""
        found: dict[int, list[list[np.ndarray]]] = {period: [] for period in reports}
        for seed, periods in self._episodes(mix, share, seeds):
            rng = generator(seed, Purpose.OTHER_ARRIVALS)
            for period, listed in reports.items():
                now = self._beside_her(periods[period].now, rng)
                known = self._known.setdefault(self._what_if.key(now, seed, estimates_repeat=True), _Answers(seed, {}))
                for report in listed:
                    if report not in known.lotteries:
                        known.lotteries[report] = self._what_if.lottery(now, report, known.seed).mean(0)
                found[period].append([known.lotteries[report] for report in listed])

        if len(self._known) > _MOST_KNOWN:
            self._known.clear()
        return {period: np.array(rows) for period, rows in found.items()}

    def _beside_her(self, now: Situation, rng: np.random.Generator) -> Situation:
        """She is one of a fixed number of arrivals, and extra to a Poisson one."""
        others = now.arrivals.copy()
        if self.market.process == "fixed" and others.any():
            others[0, np.searchsorted(others.cumsum(), rng.integers(others.sum()), side="right")] -= 1
        return replace(now, arrivals=others)

    def outcomes(self, mix: Mix, utility: np.ndarray, seeds: np.ndarray) -> dict[str, np.ndarray]:
        """Each episode's arrivals and its totals by their true preferences."""
        market = self.market
        episodes = [periods for _, periods in self._episodes(mix, 1.0, seeds)]
        counts = np.array([[period.outcome for period in periods] for periods in episodes])

        is_first = (market.ranks == 0) & (np.arange(counts.shape[-1]) < len(market.objects))
        totals = {"arrivals": 1, "reward": utility, "first_choice_rate": is_first}
        result = {name: 1.0 * (counts * weights).sum((1, 2, 3)) for name, weights in totals.items()}

        supply = np.array([[period.now.supply[0] for period in periods] for periods in episodes])
        return result | {"efficiency_gap": _efficiency_gap(market, counts, supply, seeds)}


def _efficiency_gap(market: Market, counts: np.ndarray, supply: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """From (N, T, K, X+1) counts. One who holds what she finds unacceptable has nothing, and wastes the unit."""
    if market.dynamics.has_stays:
        return np.full(len(seeds), np.nan)

    graph = market.graph
    left = supply - counts.sum(2)[..., :-1]
    inflow = supply - np.concatenate([np.broadcast_to(market.supply, left[:, :1].shape), left[:, :-1]], axis=1)

    by_edge = counts[..., graph.edge_type, graph.edge_object]
    by_edge[..., graph.type_edges[1:] - 1] += (counts * (market.ranks > market.ranks[:, -1:])).sum(3)
    placed = np.column_stack([np.argwhere(by_edge), by_edge[by_edge > 0]])

    unused = np.zeros(0)
    return classes_to_climb(market, Trace(seeds, placed, unused, unused, inflow, unused))
