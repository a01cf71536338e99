"""The misreport game as a PettingZoo env."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from semgym.errors import InputError, TooLargeError
from semgym.incentives.counterfactual import Counterfactual
from semgym.incentives.lies import admit, truth_of
from semgym.incentives.reported import ReportedEpisode
from semgym.incentives.reporter import Reporter
from semgym.market.files import MarketLike, load_market
from semgym.market.rankings import Ranking, format_ranking
from semgym.market.rewards import Reward
from semgym.policy.protocol import PolicyLike
from semgym.policy.spec import adapt

_MOST_AGENTS = 1_000_000


class MisreportGame(ParallelEnv):
    """One step is one period with arrivals, all of whom report at once and then leave the game.

    Agents: ``"3_0"``, ``"3_1"``, ... are period 3's arrivals, in random order. With Poisson counts, not all of the
    possible agents come, and an episode in which nobody does is drawn again.

    Observation, action and reward: as in ``Misreport-v0``. Each is paid her lottery's true expected utility, and the
    lotteries are then drawn to leave the next period its supply.

    Info: ``type``, and after her step ``report`` (as text) and ``lottery`` (X+1,).
    """

    metadata = {"name": "semgym_misreport_v0", "render_modes": []}
    render_mode = None

    def __init__(
        self, market: MarketLike, mechanism: PolicyLike, n: int, reward: Reward, allow_pickle: bool = False
    ) -> None:
        self.market = market = load_market(market, n)
        spec = adapt(mechanism, market, reward=reward, allow_pickle=allow_pickle)
        self._what_if = Counterfactual(spec, market, many_liars=True)
        self._reporter = Reporter(market, reward)
        self._what_if.require_any_report()

        counts = market.arrivals_per_period
        if not counts.any():
            raise InputError("nobody arrives in this market.")
        margin = (10 * counts**0.5 + 20) * (counts > 0) if market.process == "poisson" else 0  # never exceeded
        most = np.ceil(counts + margin).astype(int)
        if most.sum() > _MOST_AGENTS:
            raise TooLargeError(f"the game names each agent, and this market may have more than {_MOST_AGENTS:,}.")

        self.most_at_once = int(most.max())
        self.possible_agents = [f"{period}_{i}" for period, count in enumerate(most) for i in range(count)]
        self.agents: list[str] = []
        self._spaces: dict[str, tuple[spaces.Space[Any], spaces.Space[Any]]] = {}
        self._rng: np.random.Generator | None = None  # until a reset gives a seed

    def _spaces_of(self, agent: str) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        if agent not in self._spaces:  # each her own, so that each can be seeded
            self._spaces[agent] = self._reporter.observation_space, copy.deepcopy(self._reporter.action_space)
            self._spaces[agent][1].seed(self.possible_agents.index(agent))
        return self._spaces[agent]

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self._spaces_of(agent)[0]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self._spaces_of(agent)[1]

    def truthful_action(self, agent: str) -> np.ndarray:
        return self._reporter.truthful_action(self._types[agent])

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[dict, dict]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        # An unseeded game keeps no generator, or its copies in a vector env would all play the same episodes.
        rng = self._rng or np.random.default_rng()

        self.agents = []
        while not self.agents:
            self._seed = int(rng.integers(2**63))
            self._episode = ReportedEpisode(self.market, self._what_if.believed, self._seed)
            self._known = self.market
            self._player = self._what_if.player_for(self.market, self._seed)
            self._call_arrivals()
        return dict(self._seen), {agent: {"type": k} for agent, k in self._types.items()}

    def _call_arrivals(self) -> None:
        episode = self._episode
        reports = np.zeros(len(self._known.types), np.int64)
        while episode.period < self.market.periods and not episode.arrivals.any():
            episode.place(self._player, episode.situation(reports), np.zeros((len(episode.arrivals), 0)))

        types = episode.rng.permutation(np.repeat(np.arange(len(episode.arrivals)), episode.arrivals))
        self._types = {f"{episode.period}_{i}": int(k) for i, k in enumerate(types)}
        self.agents = list(self._types)
        now = episode.situation(reports)
        self._seen = {agent: self._reporter.observation(now, k) for agent, k in self._types.items()}

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset() before step().")
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"every arrival must report, and {missing[0]!r} has no action.")

        rankings = [self._reporter.report_of(actions[agent]) for agent in self.agents]
        lotteries = self._place(rankings)
        leaving = self._types
        seen = self._seen
        rewards = {}
        infos = {}
        for (agent, k), ranking, lottery in zip(leaving.items(), rankings, lotteries):
            rewards[agent] = float(lottery @ self._reporter.utility[k])
            infos[agent] = {"type": k, "report": format_ranking(ranking, self.market.objects), "lottery": lottery}

        self._call_arrivals()
        rewards |= dict.fromkeys(self.agents, 0.0)
        infos |= {agent: {"type": k} for agent, k in self._types.items()}
        terminated = {agent: agent in leaving for agent in rewards}
        return seen | self._seen, rewards, terminated, dict.fromkeys(rewards, False), infos

    def _place(self, rankings: list[Ranking]) -> np.ndarray:
        """Each arrival's (X+1,) lottery."""
        episode = self._episode
        types = np.array(list(self._types.values()))
        reports = [truth_of(self.market, k)._replace(ranking=ranking) for ranking, k in zip(rankings, types)]
        wider, said = admit(self._known, reports)
        said = np.where([report == truth_of(self.market, k) for report, k in zip(reports, types)], types, said)
        told = np.zeros((len(self.market.types), len(wider.types)), np.int64)
        np.add.at(told, (types, said), 1)

        self._known = wider
        self._player = self._what_if.player_for(wider, self._seed)
        player = self._player
        now = episode.situation(told.sum(0))
        lottery = self._what_if.chances(player, now, episode.rng)
        episode.place(player, now, told)
        return player.graph.dense(lottery)[said]
