"""Puts one agent, or one coalition, before a policy: the same history and others, and any report."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from semgym._internal.seeds import Purpose, episode_seeds, generator
from semgym._internal.streams import new_streams, pick
from semgym.errors import InputError
from semgym.incentives.lies import (
    FEW_OBJECTS,
    MOST_STAYS,
    Report,
    admit,
    all_rankings,
    evenly_spaced,
    nearby_lies,
    possible_stays,
    truth_of,
    truths,
    with_reports,
)
from semgym.market.market import Market
from semgym.policy.player import Player
from semgym.policy.spec import PolicySpec
from semgym.policy.traits import PROBES, Traits, probe
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.stepper import Stepper

_KEPT_EDGES = 20_000_000  # in all the players kept for reuse
_PROBED_REPORTS = 8  # with which a policy is asked whether it draws
_FEW_TYPES = 30  # so few that a search of nearby lies also tries each of their rankings


class Counterfactual:
    """Asks a policy what an agent would get by each report.

    Lotteries are (2, X+1): two independent estimates if the policy draws inside itself, and otherwise the same twice.

    Args:
        spec: The policy.
        market: The market, at the size to play.
        lottery_draws: The draws behind each estimated lottery. The default depends on the market's size.
        traits: The policy's traits, if an earlier ``Counterfactual`` has found them.
        many_liars: Whether any number of different lies may be told in one period.

    Attributes:
        takes_any_report: Whether the policy can play reports that its market lacks.
        is_brittle: Whether it can play a new type, but raises an error if that type lists no object.
        is_declared: Whether the policy states its own traits, as the built-in policies do.
        noise_cancels: Whether the policy's only randomness is the order of the queue and ties within it. As a type of
            her own, a liar then keeps her place whatever she reports.
        repairs: How much had to be repaired, for each lottery that was asked for.
    """

    def __init__(
        self, spec: PolicySpec, market: Market, lottery_draws: int | None = None, traits: Traits | None = None,
        many_liars: bool = False,
    ) -> None:  # fmt: skip
        self.spec = spec
        self.market = market
        self.lottery_draws = lottery_draws or int(np.clip(10_000 / (market.arrivals_per_period.max() + 1), 16, 200))
        self.repairs: list[float] = []
        self._types = len(market.types)  # any later type stands for a report
        self._players: dict[Report, tuple[Player, int]] = {}  # for each report, with the liar's type in its market

        self.honest = honest = spec.player(market)
        self._stepper = Stepper(market, 1, honest.believed)
        has_room = not (many_liars and spec.setting.padding)
        truth = truth_of(market, 0)
        self.takes_any_report = has_room and self._plays_as_new_type(truth._replace(ranking=((),)))
        self.is_brittle = has_room and not self.takes_any_report and self._plays_as_new_type(truth)

        self.is_declared = None not in (honest.draws_inside, honest.remembers)
        self.traits = traits or self._probe()
        honest.draws_inside, honest.remembers = self.traits

        serves_in_order = self.is_declared or (honest.one_by_one and not self.remembers)
        self.noise_cancels = self.estimated and serves_in_order and self.takes_any_report

    @property
    def estimated(self) -> bool:
        """Whether the policy draws inside itself, so that its lotteries have to be estimated."""
        return self.traits.draws_inside

    @property
    def remembers(self) -> bool:
        """Whether it must be shown an episode's earlier periods."""
        return self.traits.remembers

    @property
    def noisy_draws(self) -> int | None:
        """The draws behind each lottery, where their noise doesn't cancel between two reports. Otherwise None."""
        return self.lottery_draws if self.estimated and not self.noise_cancels else None

    @property
    def cannot_gain(self) -> bool:
        """Whether no lie can gain, as each agent comes alone and is sure to get her best free object."""
        return self.honest.greedy and self.market.has_lone_arrivals

    @property
    def is_sampled(self) -> bool:
        """Whether the gain of a lie in one of the market's situations is itself uncertain."""
        has_no_order = self.honest.one_by_one and not self.remembers and self.market.has_lone_arrivals
        return self.estimated and not (has_no_order or self.cannot_gain)

    def _plays_as_new_type(self, report: Report) -> bool:
        """Try it: ask about a first period to which somebody of a new type has come with this report."""
        self._stepper.start_from([0])
        now = with_more(next(self._stepper.situations()), self._types + 1, self._types, 1)
        try:
            self.spec.player(with_reports(self.market, [report]), claimed=1).draw_in_each([now], [0])
        except Exception:  # a policy may meet a table of another shape with any error
            return False
        return True

    def _probe(self) -> Traits:
        """Ask again about truthful periods, and about periods with a liar.

        A policy that shuffles the members of each type shows the same shares every time, until a type has one member.
        """
        honest = self.honest
        if self.is_declared:
            return Traits(bool(honest.draws_inside), bool(honest.remembers))

        trace = self.spec.play(self.market, episode_seeds(0, _PROBED_REPORTS))
        episodes = [[now for now, _ in periods] for periods in trace.episodes(self.market, honest.believed)]
        rng = np.random.default_rng(trace.seeds[0])
        found = [probe(honest, episodes, rng)]

        reports = evenly_spaced(truths(self.market), _PROBED_REPORTS // 2)
        reports += evenly_spaced(self.lies(int(self.market.mass.sum(0).argmax())), _PROBED_REPORTS - len(reports))
        for report, periods in zip(reports if self.takes_any_report else [], episodes):
            player = self.spec.player(with_reports(self.market, [report]), claimed=1)
            with_liar = [with_more(now, self._types + 1, self._types, 1) for now in periods]
            found.append(probe(player, [with_liar], rng, PROBES // _PROBED_REPORTS))
        return Traits(*map(any, zip(*found)))

    def require_any_report(self) -> None:
        if not self.takes_any_report:
            raise InputError(
                "the mechanism must take any ranking that a liar may report, and this policy knows only the market's "
                "own types. Its observation mustn't depend on the number of types, as Sequential-v0's doesn't. Or give "
                "it as a Policy subclass or as module:callable, so that it can be made again for new rankings."
            )

    @property
    def search(self) -> str:
        """Which lies are tried: "complete", "nearby" or "types"."""
        if not self.takes_any_report:
            return "types"
        return "complete" if len(self.market.objects) <= FEW_OBJECTS else "nearby"

    def lies(self, k: int) -> list[Report]:
        """The reports to try for type k: false stays, then false rankings, and then both if every ranking is tried."""
        market = self.market
        truth = truth_of(market, k)
        if self.search == "types":
            return [lie for lie in dict.fromkeys(truths(market)) if lie != truth]

        if self.search == "complete":
            rankings = list(all_rankings(len(market.objects)))
        else:
            rankings = [*nearby_lies(truth.ranking), *(market.rankings if len(market.types) <= _FEW_TYPES else ())]

        stays = evenly_spaced(possible_stays(market), MOST_STAYS)
        reports = [Report(truth.ranking, stay) for stay in stays]
        reports += [Report(ranking, truth.stay) for ranking in rankings]
        if self.search == "complete":
            reports += [Report(ranking, stay) for stay in stays for ranking in rankings]
        return [lie for lie in dict.fromkeys(reports) if lie != truth]

    def situations(self, seed: int) -> Iterator[Situation]:
        """Each period of a truthful episode, with the arrivals that one more agent would find beside her."""
        player = self.honest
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
        history = (now.arrived, now.counts()) if self.honest.reads_history else ()
        return (
            now.period,
            seed * is_unique,
            *(part.tobytes() for part in (now.arrivals, now.supply, *history, *now.occupants_of(0))),
        )

    def lottery(self, now: Situation, report: Report, seed: int, liars: int = 1) -> np.ndarray:
        """What each of ``liars`` agents gets by reporting this, on top of the arrivals in ``now``."""
        player, k = self._player(report)
        graph = player.graph
        now = with_more(now, graph.types, k, liars)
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
        return self.honest.believed

    def widened(self, market: Market) -> "Counterfactual":
        """The same for its market with more types."""
        twin = copy.copy(self)
        twin.market = market
        twin._players = {}
        return twin

    def player_for(self, market: Market, seed: int) -> Player:
        """A player of its market with more types, at the start of an episode."""
        player = self.spec.player(market, claimed=len(market.types) - self._types)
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

    def _player(self, report: Report) -> tuple[Player, int]:
        if report not in self._players:
            if len(self._players) * (len(self.market.graph.edge_type) + self.market.weights.size) > _KEPT_EDGES:
                self._players.clear()
            player, (k,) = self.player_of_reports([report], as_new_types=self.noise_cancels)
            self._players[report] = player, k
        return self._players[report]

    def player_of_reports(self, reports: Sequence[Report], as_new_types: bool) -> tuple[Player, list[int]]:
        """A player whose market has a type for each report, and those types' numbers.

        Unless ``as_new_types``, whoever reports what one of the market's types does is taken for one of that type.
        """
        if as_new_types:
            market = with_reports(self.market, reports)
            return self.player_for(market, 0), list(range(len(self.market.types), len(market.types)))
        market, numbers = admit(self.market, reports)
        return self.player_for(market, 0), numbers.tolist()


def with_more(now: Situation, types: int, k: int, count: int) -> Situation:
    """The situation in a market of so many ``types``, with ``count`` more arrivals of type k."""
    now = now.widened(types)
    now.arrivals[0, k] += count
    return now
