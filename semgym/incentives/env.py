"""SemGym/Misreport-v0."""

from itertools import islice
from typing import Any

import numpy as np

from semgym._internal.streams import new_streams
from semgym.envs.base import MarketEnv
from semgym.envs.render import Placements, Snapshot
from semgym.errors import InputError
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.lies import truth_of
from semgym.incentives.reporter import Reporter
from semgym.market.files import MarketLike
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.rewards import Reward
from semgym.policy.protocol import PolicyLike
from semgym.policy.spec import adapt
from semgym.simulator.state import new_state


class MisreportEnv(MarketEnv):
    """An env in which one strategic agent reports a ranking to a fixed mechanism. Each episode has a single step.

    The agent is a randomly drawn arrival of the market. All earlier arrivals reported truthfully. The other arrivals in
    her period are truthful too, and she can't observe them. She always reports her true stay.

    Observation: a float32 vector. It holds the current period divided by T, each object's free units, and the agent's
    true ranking, encoded as in ``Sequential-v0``. In a market with stays (agents leave and return their units), it
    continues with each object's units in use, and the units that are expected back within the forecast window.

    Action: ``MultiDiscrete([X+1] * X)``, the reported rank of each object. A lower rank is better, equal ranks are
    ties, and rank X means unacceptable. ``truthful_action()`` returns the action that reports her true ranking. An
    action outside the action space raises ``InputError`` and leaves the env unchanged.

    Reward: the expected utility of the lottery that she gets, under her true preferences. An object that she truly
    finds unacceptable is worth the same as going unplaced.

    Info: ``type`` is her true type, and ``report`` is the reported ranking as text. ``lottery`` (X+1,) is her
    probability of each object and, last, of going unplaced. ``truthful_reward`` is the reward for reporting the truth,
    and ``gain`` is the reward minus ``truthful_reward``. After ``reset``, every key except ``type`` is empty or 0.

    Arguments: the same as for ``Matching-v0``, plus three more. ``mechanism`` is the policy that she reports to. It is
    anything that ``evaluate`` accepts, if it can play rankings that the market lacks. ``type`` is the name of a type,
    and fixes her true type in every episode. ``allow_pickle`` lets the mechanism be a stable-baselines3 archive.
    """

    def __init__(
        self,
        market: MarketLike = "contested",
        n: int = 1,
        mechanism: PolicyLike = "sem",
        reward: Reward = "rank",
        type: str | None = None,
        render_mode: str | None = None,
        allow_pickle: bool = False,
    ) -> None:
        super().__init__(market, n, render_mode)
        played = self.market
        self._what_if = Counterfactual(adapt(mechanism, played, reward=reward, allow_pickle=allow_pickle), played)
        self._what_if.require_any_report()

        mass = played.mass
        if type is not None:
            mass = mass * (np.arange(len(played.types)) == played.type_number(type))
        if not mass.any():
            raise InputError("no agent of that type ever arrives in this market.")
        self._chances = (mass / mass.sum()).ravel()  # of each (period, type)

        self._reporter = Reporter(played, reward)
        self.state = new_state(played, self._what_if.believed, 1, advances=False)  # for rendering
        self._type = -1
        self.observation_space = self._reporter.observation_space
        self.action_space = self._reporter.action_space

    def _observation(self) -> np.ndarray:
        return self._reporter.observation(self._now, self._type)

    def _reseed(self, rng: np.random.Generator) -> None:
        new_streams(rng)  # unused, but a seed's episodes depend on this draw having been made

    def _snapshot(self) -> Snapshot:
        return Snapshot.of(self.market, self.state, 0, Placements(), self._type)

    def truthful_action(self) -> np.ndarray:
        """Return the action that reports the agent's true ranking.

        An object that she likes exactly as much as going unplaced is reported as unacceptable.
        """
        return self._reporter.truthful_action(self._type)

    def report_of(self, action: Any) -> Ranking:
        return self._reporter.report_of(action)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        drawn = int(self.np_random.choice(len(self._chances), p=self._chances))
        period, self._type = divmod(drawn, len(self.market.types))

        self._episode = int(self.np_random.integers(2**63))
        self._now = next(islice(self._what_if.situations(self._episode), period, None))
        self._now.write_to(self.state)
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
        truth = truth_of(self.market, self._type)
        report = truth._replace(ranking=self.report_of(action))
        lottery, truthful = (self._what_if.lottery(self._now, each, self._episode).mean(0) for each in (report, truth))
        self._running = False

        utility = self._reporter.utility[self._type]
        reward = float(lottery @ utility)
        honest = float(truthful @ utility)
        info = self._info(format_ranking(report.ranking, self.market.objects), lottery, honest, reward - honest)
        return self._observation(), reward, True, False, info
