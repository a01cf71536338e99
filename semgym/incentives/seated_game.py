"""The misreport game with a fixed set of agents, as SuperSuit's vector envs need."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from pettingzoo import ParallelEnv

from semgym.incentives.parallel_env import MisreportGame


class SeatedGame(ParallelEnv):
    """The game's agents are seats, ``"seat_0"``, ``"seat_1"``, ..., which each period's arrivals fill in order.

    An empty seat observes zeros and is paid 0, and its action is ignored. All the seats terminate together, after the
    last period with arrivals. A seat's later rewards are other people's, so train with a discount of 0.

    Info: ``type``, of the arrival who is in the seat now, or -1; and after a step, the ``report`` and ``lottery`` of
    the arrival who has just left it.
    """

    metadata = {"name": "semgym_misreport_seats_v0", "render_modes": []}
    render_mode = None

    def __init__(self, game: MisreportGame) -> None:
        self.market = game.market
        self.possible_agents = [f"seat_{i}" for i in range(game.most_at_once)]
        self.agents: list[str] = []
        self._game = game

        anybody = game.possible_agents[0]
        self._observation_space = game.observation_space(anybody)
        self._action_spaces = {seat: copy.deepcopy(game.action_space(anybody)) for seat in self.possible_agents}
        for number, space in enumerate(self._action_spaces.values()):
            space.seed(number)

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self._observation_space

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self._action_spaces[agent]

    def truthful_action(self, agent: str) -> np.ndarray:
        """The true ranking of whoever is in the seat. For an empty seat, any action."""
        if agent not in self._seated:
            return np.zeros(len(self.market.objects), np.int64)
        return self._game.truthful_action(self._seated[agent])

    def reset(self, seed: int | None = None, options: Mapping[str, Any] | None = None) -> tuple[dict, dict]:
        self.agents = list(self.possible_agents)
        return self._seat(*self._game.reset(seed, options))

    def step(self, actions: Mapping[str, Any]) -> tuple[dict, dict, dict, dict, dict]:
        if not self.agents:
            raise ResetNeeded("no episode is running: call reset() before step().")

        leaving = self._seated
        reports = {arrival: actions[seat] for seat, arrival in leaving.items() if seat in actions}
        game_observations, game_rewards, _, _, game_infos = self._game.step(reports)
        observations, infos = self._seat(game_observations, game_infos)

        rewards = dict.fromkeys(self.possible_agents, 0.0)
        for seat, arrival in leaving.items():
            rewards[seat] = game_rewards[arrival]
            infos[seat] = game_infos[arrival] | infos[seat]

        is_over = not self._game.agents
        if is_over:
            self.agents = []
        return observations, rewards, dict.fromkeys(rewards, is_over), dict.fromkeys(rewards, False), infos

    def _seat(self, game_observations: dict, game_infos: dict) -> tuple[dict, dict]:
        """Seat the game's present arrivals, and return each seat's observation and info."""
        self._seated = dict(zip(self.possible_agents, self._game.agents))
        observations = {seat: np.zeros(self._observation_space.shape or 0, np.float32) for seat in self.possible_agents}
        infos = {seat: {"type": -1} for seat in self.possible_agents}
        for seat, arrival in self._seated.items():
            observations[seat] = game_observations[arrival]
            infos[seat] = game_infos[arrival]
        return observations, infos
