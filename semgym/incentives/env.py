"""SemGym/Misreport-v0."""

from itertools import islice
from typing import Any

import numpy as np
from gymnasium import spaces

from semgym.envs.base import MarketEnv
from semgym.envs.features import BOUND, build_scales, flat_space
from semgym.envs.transition import checked_action
from semgym.envs.world import new_state
from semgym.errors import InputError
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.lies import ranking_from_levels
from semgym.market.files import MarketLike
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.rewards import Reward, edge_utility
from semgym.policy.adapters import adapt
from semgym.policy.protocol import PolicyLike


class MisreportEnv(MarketEnv):
    """One strategic agent reports a ranking to a fixed mechanism. An episode is that one step.

    She is a random arrival of the market, after a truthful history and beside truthful others whom she can't see.

    Observation: a float32 vector. Period / T, each object's supply, and her true ranking as in ``Sequential-v0``.
    With stays, then each object's units in use, and those expected back within the window.

    Action: ``MultiDiscrete([X+1] * X)``, a level for each object. Lower is better, equal levels are ties, and level X
    is unacceptable. ``truthful_action()`` gives the truth. Anything outside the space raises ``InputError`` and
    changes nothing.

    Reward: the true expected utility of her lottery. An object that she truly finds unacceptable pays as nothing does.

    Info: ``type`` (her true type), ``report`` (as text), ``lottery`` (X+1,), ``truthful_reward`` and ``gain``. Until
    the step, the last four are empty or 0.

    Arguments: as for ``Matching-v0``; ``mechanism``, a policy's name or ``module:callable``; and ``type``, the name of
    her true type if it is always the same.
    """

    def __init__(
        self,
        market: MarketLike = "contested",
        n: int = 1,
        mechanism: PolicyLike = "sem",
        reward: Reward = "rank",
        type: str | None = None,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(market, n, render_mode)
        played, objects = self.market, len(self.market.objects)
        self._what_if = Counterfactual(adapt(mechanism, played, reward=reward), played)
        if not self._what_if.takes_any_report:
            raise InputError("the mechanism must take any ranking. Give a policy by name or module:callable.")
        mass = played.mass
        if type is not None:
            mass = mass * (np.arange(len(played.types)) == played.type_number(type))
        if not mass.any():
            raise InputError("no such agent ever arrives in this market.")
        self._chances, self._scales = (mass / mass.sum()).ravel(), build_scales(played)
        self._utility, self.state = edge_utility(played, reward), new_state(played, 1)
        self.observation_space = flat_space(1 + (2 + 2 * played.dynamics.has_stays) * objects)
        self.action_space = spaces.MultiDiscrete([objects + 1] * objects)

    def _by_object(self, values: np.ndarray, fill: float) -> np.ndarray:
        """(X+1,) her own entries of an (E,) vector."""
        graph = self.market.graph
        row, mine = np.full(graph.objects + 1, fill), graph.edge_type == self._type
        row[graph.edge_object[mine]] = values[mine]
        return row

    def _observation(self) -> np.ndarray:
        scales, now = self._scales, self._now
        stock = np.minimum(now.supply[0] * scales.per_unit, BOUND)
        parts = [now.period * scales.per_period], stock, self._by_object(scales.worth, 0.0)[:-1]
        stays = [np.minimum(np.atleast_2d(each).sum(0) * scales.per_unit, BOUND) for each in now.occupants_of(0)]
        return np.concatenate([*parts, *stays]).astype(np.float32)

    def truthful_action(self) -> np.ndarray:
        """Her true ranking as an action. An object tied with the outside option is left unlisted."""
        graph = self.market.graph
        ranks = self._by_object(graph.edge_rank, graph.objects)
        return np.where(ranks < ranks[-1], ranks, graph.objects)[:-1].astype(np.int64)

    def report_of(self, action: Any) -> Ranking:
        objects = len(self.market.objects)
        levels = checked_action(action, (objects,))
        if not np.isin(levels, np.arange(objects + 1)).all():
            raise InputError(f"each level must be a whole number from 0 to {objects}, not {levels.tolist()}.")
        return ranking_from_levels([int(level) + (level == objects) for level in levels], objects)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        period, self._type = divmod(
            int(self.np_random.choice(len(self._chances), p=self._chances)), len(self.market.types)
        )
        self._episode = int(self.np_random.integers(2**63))
        self._now = now = next(islice(self._what_if.situations(self._episode), period, None))
        self.state.period[:], self.state.supply[:], self.state.waiting[:] = period, now.supply, now.arrivals
        self.state.waiting[0, self._type] += 1
        if now.occupants is not None:
            self.state.occupancy.units[:] = now.supply + now.occupants.in_use
        return self._observation(), self._info("", np.zeros(len(self.market.objects) + 1), 0.0, 0.0)

    def _info(self, report: str, lottery: np.ndarray, truthful_reward: float, gain: float) -> dict[str, Any]:
        return {
            "type": np.int64(self._type),
            "report": np.str_(report),
            "lottery": lottery,
            "truthful_reward": np.float64(truthful_reward),
            "gain": np.float64(gain),
        }

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._require_running()
        report, truth = self.report_of(action), self.market.rankings[self._type]
        lottery, truthful = (self._what_if.lottery(self._now, each, self._episode).mean(0) for each in (report, truth))
        utility = self._by_object(self._utility, self._by_object(self._utility, 0.0)[-1])
        reward, honest = float(lottery @ utility), float(truthful @ utility)
        self._running = False
        info = self._info(format_ranking(report, self.market.objects), lottery, honest, reward - honest)
        return self._observation(), reward, True, False, info
