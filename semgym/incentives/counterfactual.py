"""Puts one agent, or one coalition, before a policy: the same history and others, and any report."""

import copy
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from semgym._internal.seeds import Purpose, episode_seeds, generator
from semgym._internal.streams import new_streams, pick
from semgym.errors import InputError
from semgym.incentives.lies import FEW_OBJECTS, all_rankings, nearby_lies
from semgym.market.market import Market
from semgym.market.rankings import Ranking
from semgym.policy.player import Player
from semgym.policy.spec import PolicySpec
from semgym.policy.traits import settle_traits
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.stepper import Stepper

_KEPT_EDGES = 20_000_000  # in all the players kept for reuse
_FEW_TYPES = 30  # so few that a search of nearby lies also tries each of their rankings


class Counterfactual:
    """Asks a policy what an agent would get by each report.

    Lotteries are (2, X+1): two independent estimates if the policy draws inside itself, and otherwise the same twice.

    Attributes:
        estimated: Whether the policy draws inside itself, so that its lotteries have to be estimated.
        remembers: Whether it must be shown an episode's earlier periods.
        takes_any_report: Whether it can play rankings that its market lacks.
        lottery_draws: The draws behind each estimated lottery.
        noisy_draws: The same where their noise doesn't cancel between two reports, and otherwise None.
        repairs: How much had to be repaired, for each lottery that was asked for.
    """

    def __init__(self, spec: PolicySpec, market: Market, lottery_draws: int | None = None) -> None:
        self.spec = spec
        self.market = market
        self.repairs: list[float] = []
        self._players: dict[Ranking, tuple[Player, int]] = {}  # for each report, with the liar's type in its market

        self._honest = honest = spec.player(market)
        self._stepper = Stepper(market, 1, honest.believed)
        if None in (honest.draws_inside, honest.remembers):
            settle_traits(honest, spec.play(market, episode_seeds(0, 8)))
        self.estimated = bool(honest.draws_inside)
        self.remembers = bool(honest.remembers)

        # As a type of her own, a liar keeps her place in the queue whatever she reports, which cancels the noise.
        plays_new_types = (spec.takes_new_types or honest.one_by_one) and self._plays_a_new_type()
        self.takes_any_report = spec.takes_new_types and plays_new_types
        self._liar_has_own_type = self.estimated and plays_new_types

        # The noise stays if she loses that place, or if the policy may spend its own randomness otherwise on a lie.
        self.lottery_draws = lottery_draws or int(np.clip(10_000 / (market.arrivals_per_period.max() + 1), 16, 200))
        is_noisy = self.estimated and (self.remembers or not self._liar_has_own_type)
        self.noisy_draws = self.lottery_draws if is_noisy else None

    def _plays_a_new_type(self) -> bool:
        wants_nothing = ((),)
        try:
            self.spec.play(self.market.with_types([wants_nothing]), episode_seeds(0, 1))
        except InputError:
            return False
        return True

    def require_any_report(self) -> None:
        if not self.takes_any_report:
            raise InputError(
                "the mechanism must take any ranking that a liar may report, and this policy knows only the market's "
                "own types, as an agent that trained on one market does. Use a policy that can be made again for new "
                "rankings, such as 'sem', and give it by name or as module:callable."
            )

    @property
    def search(self) -> str:
        """Which lies are tried: "complete", "nearby" or "types"."""
        if not self.takes_any_report:
            return "types"
        return "complete" if len(self.market.objects) <= FEW_OBJECTS else "nearby"

    def lies(self, k: int) -> list[Ranking]:
        """The reports to try for type k, other than the truth."""
        market = self.market
        truth = market.rankings[k]
        if self.search == "complete":
            reports = list(all_rankings(len(market.objects)))
        elif self.search == "types":
            reports = list(market.rankings)
        else:
            reports = [*nearby_lies(truth), *(market.rankings if len(market.types) <= _FEW_TYPES else ())]
        return [lie for lie in dict.fromkeys(reports) if lie != truth]

    def situations(self, seed: int) -> Iterator[Situation]:
        """Each period of a truthful episode, with the arrivals that one more agent would find beside her."""
        player = self._honest
        stepper = self._stepper
        stepper.start_from([seed])
        player.begin_episode(seed)
        streams = new_streams(generator(seed, Purpose.OTHER_ARRIVALS))

        for now in stepper.situations():
            others = now.arrivals.copy()
            if self.market.process == "fixed" and others.any():  # she is one of a fixed number, and extra to a Poisson
                others[0, pick(streams, 0, others[0], others.sum())] -= 1
            yield replace(now, arrivals=others)
            stepper.step(player.lotteries(now, stepper.state.streams)[0])

    def key(self, now: Situation, seed: int, estimates_repeat: bool = False) -> tuple[object, ...]:
        """Equal for two situations only if every report gets the same lottery, or the same estimate of it, in both."""
        is_unique = self.remembers or (self.estimated and not estimates_repeat)
        history = (now.arrived, now.counts()) if self._honest.reads_history else ()
        return (
            now.period,
            seed * is_unique,
            *(part.tobytes() for part in (now.arrivals, now.supply, *history, *now.occupants_of(0))),
        )

    def lottery(self, now: Situation, report: Ranking, seed: int, liars: int = 1) -> np.ndarray:
        """What each of ``liars`` agents gets by reporting this, on top of the arrivals in ``now``."""
        player, k = self._player(report)
        graph = player.graph
        now = now.widened(graph.types)
        now.arrivals[0, k] += liars
        player.begin_episode(seed)

        if self.estimated:
            rng = generator(seed, Purpose.LOTTERY_ESTIMATE)
            half = max(self.lottery_draws // 2, 1)
            first, _ = player.mean_lottery(now, rng, half)
            second, repaired = player.mean_lottery(now, rng, half)
        else:
            if self.remembers:
                player.catch_up(now, generator(seed, Purpose.LOTTERY_ESTIMATE))
            (first,), (repaired,) = player.lotteries(now, np.full(STREAMS, seed, np.uint64))
            second = first
        self.repairs.append(repaired)

        her_edges = slice(graph.first_edge[graph.first_class[k]], graph.first_edge[graph.first_class[k + 1]])
        result = np.zeros((2, graph.objects + 1))
        result[:, graph.edge_object[her_edges]] = first[her_edges], second[her_edges]
        return result

    @property
    def believed(self) -> Market:
        """The market as the policy's forecast has it."""
        return self._honest.believed

    def widened(self, market: Market) -> "Counterfactual":
        """The same for its market with more types."""
        twin = copy.copy(self)
        twin.market = market
        twin._players = {}
        return twin

    def player_for(self, market: Market, seed: int) -> Player:
        """A player of its market with more types, at the start of an episode."""
        player = self.spec.player(market)
        player.remembers = self.remembers
        player.begin_episode(seed)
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

            if self._liar_has_own_type:
                market = self.market.with_types([report])
                k = len(self.market.types)
            else:
                market, (k,) = self.market.admit([report])
            self._players[report] = self.player_for(market, 0), int(k)
        return self._players[report]
