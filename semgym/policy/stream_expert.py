"""Lets a baseline play Stream-v0 in the caller's own loop."""

from typing import Any

import numpy as np

from semgym._internal.seeds import policy_seed
from semgym.envs.stream_driver import HistoryDriver
from semgym.envs.stream_interface import StreamInterface
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.policy.base import Policy
from semgym.policy.env_copies import EnvCopy, copies_of, require_latest
from semgym.policy.player import MechanismPlayer, Player
from semgym.policy.registry import factory, is_file_name, make_policy
from semgym.policy.stream_mechanism import StreamMechanism
from semgym.policy.stream_memory import StreamPlanner
from semgym.simulator.history import FIRST, NEXT


def needs_stream_expert(policy: Any, copy: EnvCopy) -> bool:
    """Whether the env plays a history, or the policy is one for Stream-v0."""
    is_stream = isinstance(copy.interface, StreamInterface)
    return isinstance(copy.driver, HistoryDriver) or (is_stream and not _is_mechanism(policy))


def _is_mechanism(policy: Any) -> bool:
    kind = factory(policy) if isinstance(policy, str) and not is_file_name(policy) else policy
    return isinstance(kind, Policy) or (isinstance(kind, type) and issubclass(kind, Policy))


class StreamExpert:
    """Keeps a policy for each copy of the env, which gets that copy's observations from beneath any wrappers."""

    def __init__(self, policy: Any, env: Any, seed: int | None) -> None:
        if isinstance(policy, Policy):
            raise InputError("a Policy object was made for a market. For a history, pass its class or its name.")
        self._given = policy
        self._env = env
        self._rng = np.random.default_rng(None if seed is None else policy_seed(seed))
        self._policies: dict[int, Any] = {}  # by slot, as is the next
        self._answers: dict[int, tuple[tuple[int, int], int]] = {}  # the latest episode and turn, and the action

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, Any]:  # fmt: skip
        """Return the action for the env's latest observation, as ``Expert.predict`` does."""
        copies, is_vector = copies_of(self._env)
        require_latest(observation, self._env, copies, is_vector)
        actions = np.array([self._action(slot, copy) for slot, copy in enumerate(copies)])
        return (actions if is_vector else actions[0]), state

    def _action(self, slot: int, copy: EnvCopy) -> int:
        turn = _turn(copy)
        (episode, last_turn), action = self._answers.get(slot, ((None, 0), 0))
        if (episode, last_turn) == (copy.episode, turn):
            return action

        if episode != copy.episode or turn < last_turn:
            self._policies[slot] = self._new_policy(copy)
            last_turn = 0
        policy = self._policies[slot]
        if isinstance(policy, StreamPlanner):
            if turn != last_turn + 1:
                raise InputError("this expert remembers the arrivals, so it must be asked about each one in turn.")
            policy.last_given = copy.queue.outcome["given"].item(copy.row) if last_turn else None

        action = int(policy.predict(copy.driver.observations()[copy.row])[0])
        self._answers[slot] = (copy.episode, turn), action
        return action

    def _new_policy(self, copy: EnvCopy) -> Any:
        driver = copy.driver
        reward = copy.interface.reward
        seed = int(self._rng.integers(2**63))
        if not isinstance(driver, HistoryDriver):
            return make_policy(self._given, copy.interface.market, seed=seed, reward=reward)
        if not _is_mechanism(self._given):
            return make_policy(self._given, driver.stepper.history, seed=seed, reward=reward, past=driver.stepper.past)

        def new_player(told: Market) -> Player:
            return MechanismPlayer(told, make_policy(self._given, told, reward=reward))  # type: ignore[arg-type]

        mechanism = StreamMechanism(new_player, driver.stepper.history, driver.stepper.past, reward)
        mechanism.reseed(seed)
        mechanism.begin_episode()
        return mechanism


def _turn(copy: EnvCopy) -> int:
    """How many arrivals the episode has called, and one more once it is over."""
    is_over = copy.arrival < 0
    if isinstance(copy.driver, HistoryDriver):
        places = copy.driver.stepper.cursor.places[copy.row]
        return int(places[NEXT] - places[FIRST]) + is_over
    return int(copy.state.arrived[copy.row].sum() - copy.waiting.sum()) + is_over
