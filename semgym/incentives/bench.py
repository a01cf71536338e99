"""Puts one agent, or one coalition, before a policy: the same history and others, and any report."""

from collections.abc import Iterator

import numpy as np

from semgym.envs.world import build_world
from semgym.errors import InputError
from semgym.evaluation.envy import draws_inside
from semgym.evaluation.episodes import Run, Trace, advance_all, episode_seeds, play, start
from semgym.incentives.lies import FEW_OBJECTS, all_rankings, nearby_lies
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.policy.base import Policy
from semgym.policy.entrant import Entrant
from semgym.policy.players import Player, SequentialPlayer, Situation
from semgym.streams import new_streams, pick

_KEPT_EDGES = 20_000_000  # in all the players kept for reuse


class Bench:
    """Lotteries are (2, X+1): two independent estimates if the policy draws inside itself, else the same twice."""

    def __init__(self, entrant: Entrant, market: Market, lottery_draws: int | None = None) -> None:
        self.entrant, self.market = entrant, market
        self._honest, self._world = entrant.player(market), build_world(market)
        self._players: dict[Ranking, tuple[Player, int]] = {}
        self.estimated = bool(self._honest.draws_inside)
        if self._honest.draws_inside is None:
            self.estimated = draws_inside(
                market, Trace(**play(Run(entrant, market, episode_seeds(0, 8)))), self._honest
            )
        self.lottery_draws = lottery_draws or int(np.clip(10_000 / (market.arrivals_per_period.max() + 1), 16, 200))
        self.takes_any_report = self._takes_any_report()

    def _takes_any_report(self) -> bool:
        if not isinstance(self.entrant.policy, str | Policy):
            return False
        try:
            wider = self.market.with_types([((),)])
            play(Run(self.entrant, wider, episode_seeds(0, 1)))
        except InputError:
            return False
        return True

    @property
    def search(self) -> str:
        """Which lies are tried: "complete", "nearby" or "types"."""
        if not self.takes_any_report:
            return "types"
        return "complete" if len(self.market.objects) <= FEW_OBJECTS else "nearby"

    def lies(self, k: int) -> list[Ranking]:
        truth = self.market.rankings[k]
        if self.search == "nearby":
            listed = [*nearby_lies(truth), *(self.market.rankings if len(self.market.types) <= 30 else ())]
        else:
            listed = list(all_rankings(len(self.market.objects)) if self.search == "complete" else self.market.rankings)
        return [lie for lie in dict.fromkeys(listed) if lie != truth]

    def situations(self, seed: int) -> Iterator[Situation]:
        """Each period of a truthful episode, with the arrivals that one more agent would find beside her."""
        market, player = self.market, self._honest
        state, history = start(self._world, market, [seed]), np.zeros((1, 3, len(market.objects)))
        player.begin_episode(seed)
        spare = new_streams(np.random.default_rng([seed, 4]))
        for period in range(market.periods):
            others = state.waiting.copy()
            if market.process == "fixed" and others.any():  # she is one of a fixed number; a Poisson count ignores her
                others[0, pick(spare, 0, others[0], others.sum())] -= 1
            yield Situation(period, others, state.supply.copy(), history)
            now = Situation(period, state.waiting, state.supply, history)
            player.play(now, state.streams)
            history = player.remember(now)
            advance_all(self._world, state)

    def lottery(self, now: Situation, report: Ranking, seed: int, liars: int = 1) -> np.ndarray:
        """What each of ``liars`` agents gets by reporting this, on top of the arrivals in ``now``."""
        player, k = self._player(report)
        graph = player.graph
        arrivals = np.zeros((1, graph.types), np.int64)
        arrivals[:, : now.arrivals.shape[1]] = now.arrivals
        arrivals[0, k] += liars
        now = Situation(now.period, arrivals, now.supply, now.history)
        player.begin_episode(seed)
        edges = slice(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]])
        result = np.zeros((2, graph.objects + 1))
        if self.estimated:
            rng, half = np.random.default_rng([seed, 5]), max(self.lottery_draws // 2, 1)
            for row in result:
                row[graph.edge_object[edges]] = player.mean_lottery(now, new_streams(rng, 3 * half), half)[edges]
        else:
            result[:, graph.edge_object[edges]] = player.lotteries(now, np.full(3, seed, np.uint64))[0][0, edges]
        return result

    def _player(self, report: Ranking) -> tuple[Player, int]:
        if report not in self._players:
            if len(self._players) * (len(self.market.graph.edge_type) + self.market.weights.size) > _KEPT_EDGES:
                self._players.clear()
            if self.estimated and (self.takes_any_report or isinstance(self._honest, SequentialPlayer)):
                # As a type of her own she keeps her place in the queue whatever she reports, which cancels the noise.
                market, k = self.market.with_types([report]), len(self.market.types)
            else:
                market, (k,) = self.market.admit([report])
            self._players[report] = self.entrant.player(market), int(k)
        return self._players[report]
