"""Puts one agent, or one coalition, before a policy: the same history and others, and any report."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semgym.envs.world import STREAMS, build_world
from semgym.errors import InputError
from semgym.evaluation.episodes import Run, advance_all, episode_seeds, observed, place_drawn, play, start
from semgym.evaluation.trace import Trace
from semgym.evaluation.traits import settle_traits
from semgym.incentives.lies import FEW_OBJECTS, all_rankings, nearby_lies
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.policy.adapters import PolicySpec
from semgym.policy.players import Player
from semgym.policy.situation import Situation
from semgym.streams import new_streams, pick

_KEPT_EDGES = 20_000_000  # in all the players kept for reuse


class Counterfactual:
    """Lotteries are (2, X+1): two independent estimates if the policy draws inside itself, else the same twice."""

    def __init__(self, spec: PolicySpec, market: Market, lottery_draws: int | None = None) -> None:
        self.spec = spec
        self.market = market
        self._honest = spec.player(market)
        self._world = build_world(market)
        self._players: dict[Ranking, tuple[Player, int]] = {}
        if None in (self._honest.draws_inside, self._honest.remembers):
            settle_traits(self._honest, Trace(**play(Run(spec, market, episode_seeds(0, 8)))))
        self.estimated = bool(self._honest.draws_inside)
        self.remembers = bool(self._honest.remembers)
        self.lottery_draws = lottery_draws or int(np.clip(10_000 / (market.arrivals_per_period.max() + 1), 16, 200))
        # A policy with randomness of its own needn't spend it alike under two reports.
        self.noisy_draws = self.lottery_draws if self.estimated and self.remembers else None
        self.takes_any_report = spec.takes_new_types and self._plays_a_new_type()
        self.repairs: list[float] = []  # one for each lottery asked for

    def _plays_a_new_type(self) -> bool:
        try:
            play(Run(self.spec, self.market.with_types([((),)]), episode_seeds(0, 1)))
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
        state = start(self._world, market, [seed])
        now = None
        player.begin_episode(seed)
        spare = new_streams(np.random.default_rng([seed, 4]))
        for _ in range(market.periods):
            now = observed(state, player, now)
            others = state.waiting.copy()
            if market.process == "fixed" and others.any():  # she is one of a fixed number; a Poisson count ignores her
                others[0, pick(spare, 0, others[0], others.sum())] -= 1
            yield replace(now, arrivals=others)
            place_drawn(market.graph, state, player.lotteries(now, state.streams)[0])
            advance_all(self._world, state)

    def key(self, now: Situation, seed: int, estimates_repeat: bool = False) -> tuple[object, ...]:
        """Equal for two situations only if every report gets the same lottery, or the same estimate of it, in both."""
        is_unique = self.remembers or (self.estimated and not estimates_repeat)
        watched = (now.arrived, now.counts()) if self._honest.watches else ()
        return (
            now.period,
            seed * is_unique,
            *(part.tobytes() for part in (now.arrivals, now.supply, *watched, *now.occupants_of(0))),
        )

    def lottery(self, now: Situation, report: Ranking, seed: int, liars: int = 1) -> np.ndarray:
        """What each of ``liars`` agents gets by reporting this, on top of the arrivals in ``now``."""
        player, k = self._player(report)
        graph = player.graph
        now = now.widened(graph.types)
        now.arrivals[0, k] += liars
        player.begin_episode(seed)
        edges = slice(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]])
        result = np.zeros((2, graph.objects + 1))
        if self.estimated:
            rng = np.random.default_rng([seed, 5])
            half = max(self.lottery_draws // 2, 1)
            for row in result:
                lottery, repaired = player.mean_lottery(now, rng, half)
                row[graph.edge_object[edges]] = lottery[edges]
        else:
            if self.remembers:
                player.catch_up(now, np.random.default_rng([seed, 5]))
            (lottery,), (repaired,) = player.lotteries(now, np.full(STREAMS, seed, np.uint64))
            result[:, graph.edge_object[edges]] = lottery[edges]
        self.repairs.append(repaired)
        return result

    def widened(self, market: Market) -> "Counterfactual":
        """The same for its market with more types."""
        twin = copy.copy(self)
        twin.market = market
        twin._players = {}
        return twin

    def player_for(self, market: Market, key: int) -> Player:
        """A player of its market with more types, at the start of an episode."""
        player = self.spec.player(market)
        player.remembers = self.remembers
        player.begin_episode(key)
        return player

    def chances(self, player: Player, now: Situation, rng: np.random.Generator) -> np.ndarray:
        """(E,) everybody's lotteries from a new player, which is left ready to draw the period."""
        player.reseed(int(rng.integers(2**63)))
        lottery = player.mean_lottery(now, rng, self.lottery_draws)[0] if self.estimated else None
        if self.remembers:
            player.catch_up(now, rng)
        if lottery is None:
            lottery = player.lotteries(now, new_streams(rng, STREAMS))[0][0]
            if self.remembers:
                player.catch_up(now, rng)
        return lottery

    def _player(self, report: Ranking) -> tuple[Player, int]:
        if report not in self._players:
            if len(self._players) * (len(self.market.graph.edge_type) + self.market.weights.size) > _KEPT_EDGES:
                self._players.clear()
            if self.estimated and (self.takes_any_report or self._honest.queues):
                # As a type of her own she keeps her place in the queue whatever she reports, which cancels the noise.
                market = self.market.with_types([report])
                k = len(self.market.types)
            else:
                market, (k,) = self.market.admit([report])
            self._players[report] = self.player_for(market, 0), int(k)
        return self._players[report]
