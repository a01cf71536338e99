"""Makes Matching-v0 trainable with stable-baselines3's defaults."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from semgym.envs.features import BOUND, PeriodFeatures, flat_space
from semgym.envs.interface import Info, checked_action
from semgym.envs.labels import LabelledSpaces
from semgym.envs.matching import MatchingEnv, MatchingInterface
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.rewards import Reward
from semgym.simulator.state import State, new_state

_SHARPNESS = 6.0  # scores of 1 and -1 give odds of about 160,000 to 1


class TrainableInterface(MatchingInterface):
    """Shows the period's flat features and then each type's arrivals, and reads a score for each edge."""

    def __init__(self, market: Market, believed: Market, reward: Reward) -> None:
        super().__init__(market, believed, reward)
        self.reads_history = market.mix_concentration is not None
        self._features = PeriodFeatures(market, believed)

    def observation_space(self) -> spaces.Box:
        return flat_space(self._features.size + self.graph.types)

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1, 1, self.graph.edge_object.shape, np.float32)

    def observe(self, state: State) -> np.ndarray:
        by_type = np.minimum(state.waiting * self._features.scales.per_arrival, BOUND)
        return np.hstack([self._features.of(state), by_type], dtype=np.float32)

    def decode(self, state: State, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        return super().decode(state, self.tables(state, actions))

    def tables(self, state: State, scores: np.ndarray) -> np.ndarray:
        """(B, K, X+1) Matching-v0's actions: each type's softmax of its scores over what is in stock."""
        graph = self.graph
        lotteries = np.zeros(scores.shape)
        for i, supply in enumerate(state.supply):
            in_stock = np.append(supply > 0, True)
            odds = np.exp(_SHARPNESS * np.clip(scores[i], -1, 1)) * in_stock[graph.edge_object]
            lotteries[i] = odds / np.bincount(graph.edge_type, odds)[graph.edge_type]
        return graph.dense(lotteries)


class TrainableMatching(LabelledSpaces, gym.Wrapper[np.ndarray, np.ndarray, Any, Any], gym.utils.RecordConstructorArgs):  # type: ignore[misc]
    """Wraps ``env``, a ``Matching-v0`` env, to give it a flat, scaled observation and a flat action in [-1, 1].

    The action holds one score for each pair of a type and an object that the type accepts. Each type's scores are
    ordered from its best object to its worst, followed by a score for the outside option (going unplaced). A type's
    lottery is the softmax of its scores, taken over the objects that have free units and the outside option.
    """

    interface_class = TrainableInterface

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not isinstance(env.unwrapped, MatchingEnv):
            raise InputError("TrainableMatching wraps SemGym/Matching-v0. The other envs train as they are.")

        self._follow(env.unwrapped)
        self._label = env.unwrapped._label
        self.observation_space = self._interface.observation_space()
        self.action_space = self._interface.action_space()
        _ = env.observation_space  # adds the wrappers beneath this one to the label

    def _follow(self, env: MatchingEnv) -> None:
        """Take the market and the forecast of the env beneath, which scoring may have given a new stepper."""
        self.market = env.market
        self._followed = env.interface
        self._interface = TrainableInterface(env.market, env.interface.believed, "rank")
        self._state = new_state(env.market, env.market, 1, advances=False)

    def _flatten(self, observation: Any) -> np.ndarray:
        """The state is rebuilt from the observation, so that wrappers beneath this one have their effect."""
        state = self._state
        period = int(observation["period"])
        state.period[0] = period
        state.waiting[0] = observation["arrivals"]
        state.supply[0] = observation["supply"]

        state.arrived[0] += state.waiting[0]
        if period < self.market.periods:
            state.period_counts[0, period] = state.waiting.sum()
        if "in_use" in observation:
            state.units[0] = observation["in_use"] + state.supply[0]
            state.occupancy.returns[0] = observation["expected_returns"]

        return self._interface.observe(state)[0]

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        base: Any = self.env.unwrapped
        if base.interface is not self._followed:
            self._follow(base)

        self._state.arrived[:] = 0
        self._state.period_counts[:] = 0
        observation, info = self.env.reset(seed=seed, options=options)
        return self._flatten(observation), info

    def step(self, action: Any) -> tuple[np.ndarray, SupportsFloat, bool, bool, dict[str, Any]]:
        scores = checked_action(action, self.market.graph.edge_object.shape)
        table = self._interface.tables(self._state, scores[None])[0]
        observation, reward, terminated, truncated, info = self.env.step(table)
        return self._flatten(observation), reward, terminated, truncated, info
