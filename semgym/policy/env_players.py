"""One player for each env. Each shows a policy that env's observations, and acts through that env's own kernels."""

from dataclasses import dataclass

import numpy as np

from semgym.envs import one_by_one
from semgym.envs.batch import clip_prices
from semgym.envs.features import (
    EXPECTED,
    SEEN,
    Scales,
    Tally,
    arrival_size,
    build_scales,
    count_in,
    count_stays,
    new_tally,
)
from semgym.envs.graph_view import GraphView, Padding
from semgym.envs.transition import checked_action, ration, read_table
from semgym.envs.world import State, new_state
from semgym.envs.wrappers import observe_with_types, softmax_lottery
from semgym.equilibrium.spot import posted_lottery
from semgym.jit import kernel
from semgym.limits import check_limit
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.policy.actor import Actor
from semgym.policy.players import Player
from semgym.policy.situation import Situation


@dataclass(frozen=True)
class Setting:
    """The arguments of the env that a player stands in for."""

    market: Market
    believed: Market  # the market as the forecast has it
    reward: Reward
    greedy: bool
    padding: Padding | None = None


class EnvPlayer(Player):
    def __init__(self, setting: Setting, actor: Actor) -> None:
        super().__init__(setting.market, setting.believed)
        self._actor = actor
        self.wide = actor.wide
        self._scales = build_scales(setting.market, setting.believed)
        self.watches = setting.believed.mix_concentration is not None or setting.market.mix_concentration is not None
        if self.wide:
            self.remembers = False
            self.draws_inside = self.queues

    def begin_episode(self, key: int) -> None:
        self._actor.restart()

    def _tally(self, now: Situation) -> Tally:
        tally = new_tally(self.market, len(now.arrivals))
        forecast = self._scales.forecast
        if len(forecast):
            _claim_all(self.graph, self._scales, now.arrived, tally)
            tally.claims[:, EXPECTED] = now.counts() @ forecast[: now.period]
        _count_all(self.graph, self._scales, tally, now.period, now.arrivals)
        if now.occupants is not None:
            units = now.supply + now.occupants.in_use
            for i in range(len(units)):
                count_stays(tally, i, units, now.occupants.returns)
        return tally


@kernel
def _claim_all(graph: Graph, scales: Scales, arrived: np.ndarray, tally: Tally) -> None:
    for i in range(len(arrived)):
        for e in range(len(scales.claim)):
            if graph.edge_object[e] < graph.objects:
                tally.claims[i, SEEN, graph.edge_object[e]] += arrived[i, graph.edge_type[e]] * scales.claim[e]


@kernel
def _count_all(graph: Graph, scales: Scales, tally: Tally, period: int, arrivals: np.ndarray) -> None:
    for i in range(len(arrivals)):
        count_in(graph, scales, tally, i, period, arrivals[i])


class TablePlayer(EnvPlayer):
    """For ``Matching-v0``."""

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies = len(now.arrivals)
        seen = {"period": np.full(copies, now.period), "arrivals": now.arrivals.copy(), "supply": now.supply.copy()}
        if now.occupants is not None:
            returns = np.zeros((copies, self.market.dynamics.window, self.graph.objects))
            known = now.occupants.returns[:, : returns.shape[1]]
            returns[:, : known.shape[1]] = known
            seen |= {"in_use": now.occupants.in_use.copy(), "expected_returns": returns}
        lotteries = np.zeros((copies, len(self.graph.edge_type)))
        repaired = np.zeros(copies)
        for i, action in enumerate(self._actor(seen)):
            table = checked_action(action, (self.graph.types, self.graph.objects + 1))
            lotteries[i], malformed, unacceptable = read_table(self.graph, table, now.arrivals[i])
            repaired[i] = malformed + unacceptable + ration(self.graph, lotteries[i], now.arrivals[i], now.supply[i])
        return lotteries, repaired


class ScorePlayer(EnvPlayer):
    """For ``Matching-v0`` under ``TrainableMatching``."""

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = observe_with_types(self._scales, self._tally(now), now.period, now.arrivals, now.supply)
        scores = checked_action(self._actor(seen), (len(seen), len(self.graph.edge_type)))
        lotteries = np.array([softmax_lottery(self.market, *row) for row in zip(scores, now.supply)])
        return lotteries, np.array([ration(self.graph, *row) for row in zip(lotteries, now.arrivals, now.supply)])


class PricePlayer(EnvPlayer):
    """For ``PostedPrice-v0``."""

    greedy = True

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        seen = observe_with_types(self._scales, self._tally(now), now.period, now.arrivals[:, :0], now.supply)
        prices = checked_action(self._actor(seen), now.supply.shape)
        repaired = np.array([clip_prices(row) for row in prices], float)
        return np.array([posted_lottery(self.graph, *row) for row in zip(now.arrivals, now.supply, prices)]), repaired


class SequentialPlayer(EnvPlayer):
    """For ``Sequential-v0``. The order within a period is random, so each call is one draw."""

    queues = True
    draws_inside = True

    def __init__(self, setting: Setting, actor: Actor) -> None:
        super().__init__(setting, actor)
        unpaid = np.zeros(len(self.graph.edge_type))
        self.greedy = setting.greedy
        self._decision = one_by_one.new_decision(self.market, self._scales, unpaid, 1, setting.greedy)

    @property
    def repeats_side_by_side(self) -> bool:
        return self.remembers is False

    def is_certain(self, now: Situation) -> bool:
        return self.remembers is False and now.arrivals.sum() == 1

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        copies = len(now.arrivals)
        graph = self.graph
        tally = self._tally(now)
        check_limit("arrivals placed one by one in a period", tally.waiting.max())
        state = new_state(self.market, copies, occupied=False)._replace(streams=streams)
        state.period[:] = now.period
        state.supply[:] = now.supply
        state.waiting[:] = now.arrivals
        counts = np.zeros((copies, len(graph.edge_type)), np.int64)
        repaired = np.zeros(copies)
        actions = np.zeros(copies, np.int64)
        decision = self._decision.for_copies(copies)
        while True:
            seen = np.empty((copies, arrival_size(self.market)), np.float32)
            one_by_one.step_within_period(graph, self._scales, state, tally, decision, actions, seen, counts, repaired)
            if decision.current.max() < 0:
                return counts / np.maximum(now.arrivals, 1)[:, graph.edge_type], repaired
            actions = self._choose(state, decision, seen)

    def _choose(self, state: State, decision: one_by_one.Decision, seen: np.ndarray) -> np.ndarray:
        """For a policy that takes one observation at a time, copies are of one period. Alike ones share an answer."""
        if self.wide or len(seen) == 1:
            return self._ask(state, decision, seen, range(len(seen)))
        answers: dict[bytes, int] = {}
        keys = [row.tobytes() for row in np.column_stack([decision.current, state.waiting, state.supply])]
        for i, key in enumerate(keys):
            if key not in answers:
                answers[key] = self._ask(state, decision, seen, range(i, i + 1)).item()
        return np.array([answers[key] for key in keys])

    def _ask(self, state: State, decision: one_by_one.Decision, seen: np.ndarray, copies: range) -> np.ndarray:
        rows = slice(copies.start, copies.stop)
        return one_by_one.checked_choices(self._actor(seen[rows], decision.mask[rows]), len(copies), self.graph.objects)


class GraphPlayer(SequentialPlayer):
    """For ``Graph-v0``."""

    def __init__(self, setting: Setting, actor: Actor) -> None:
        super().__init__(setting, actor)
        believed = setting.believed
        padding = setting.padding or Padding(len(believed.types), len(believed.objects))
        self._view = GraphView(believed, setting.reward, padding)

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        view = self._view
        copies = len(now.arrivals) if self.wide else 1
        wider = now.widened(len(view.market.types))
        seen = wider.arrived + wider.arrivals
        counts = np.column_stack([now.counts(), now.arrivals.sum(1)])
        self._forecasts = [view.forecaster.after(seen[i], counts[i], *now.occupants_of(i)) for i in range(copies)]
        self._seen = view.padding.blank(copies)
        self._unnamed = np.zeros(len(now.arrivals))
        view.start(self._seen, slice(None))
        lotteries, repaired = super().lotteries(now, streams)
        return lotteries, repaired + self._unnamed

    def _choose(self, state: State, decision: one_by_one.Decision, seen: np.ndarray) -> np.ndarray:
        view = self._view
        actions = super()._choose(state, decision, seen)
        self._unnamed += (actions >= self.graph.objects) & (actions < view.padding.objects) & (decision.current >= 0)
        return np.array([view.unpadded(*row) for row in zip(actions.tolist(), decision.best.tolist())])

    def _ask(self, state: State, decision: one_by_one.Decision, seen: np.ndarray, copies: range) -> np.ndarray:
        view = self._view
        for slot, (i, forecast) in enumerate(zip(copies, self._forecasts)):
            view.observe(
                self._seen, slot, forecast, decision.current[i], state.waiting[i], state.supply[i], decision.mask[i]
            )
        shown = self._seen if self.wide else {key: rows.copy() for key, rows in self._seen.items()}
        return one_by_one.checked_choices(self._actor(shown, shown["action_mask"]), len(copies), view.padding.objects)
