"""The player for every env that isn't exactly a built-in one: a subclass, a wrapped env, or a new env."""

from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from semgym._internal.streams import new_streams
from semgym.envs.interface import ArrivalInterface
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.policy.actor import Actor
from semgym.policy.player import Player
from semgym.simulator.recording import RecordingStepper, WatchingStepper
from semgym.simulator.situation import Situation
from semgym.simulator.state import STREAMS
from semgym.simulator.stepper import GivenArrivals, Stepper
from semgym.simulator.trace import Trace


class SteppingPlayer(Player):
    """Calls the env's own ``reset`` and ``step``, through its wrappers, while the stepper beneath keeps the record.

    An audit asks what the policy would do in a situation of the audit's choosing. For that, a second copy of the env
    is stepped through a script: the periods that it was asked about earlier in the episode, and then the new one.

    Args:
        market: The market to play.
        believed: The market as the policy's forecast has it.
        build_env: Makes a private env, with its wrappers, that plays the episodes of a stepper.
        actor: Calls the policy.
    """

    def __init__(
        self, market: Market, believed: Market, build_env: Callable[[Stepper], gym.Env[Any, Any]], actor: Actor
    ) -> None:
        super().__init__(market, believed)
        self._build_env = build_env
        self._actor = actor

        self._scripted = ScriptedStepper(market, 1, believed)
        self._scripted_env = build_env(self._scripted)
        self.begin_episode(0)

        interface = self._scripted_env.unwrapped.interface  # type: ignore[attr-defined]
        self.greedy = interface.greedy
        self.sees_types = interface.lists_types
        if isinstance(interface, ArrivalInterface):
            self.one_by_one = self.draws_inside = True

    def play(self, seeds: np.ndarray, given: GivenArrivals | None = None) -> Trace:
        stepper = _CheckedRecordingStepper(self.market, seeds, 1, self.believed, given)
        env = self._build_env(stepper)
        for number, seed in enumerate(seeds.tolist()):
            stepper.first = number
            self._run_episode(env, stepper, seed)
        return stepper.trace(self.greedy and not stepper.ended_early)

    def _run_episode(self, env: gym.Env[Any, Any], stepper: WatchingStepper, seed: int) -> None:
        action_masks = env.get_wrapper_attr("action_masks") if env.has_wrapper_attr("action_masks") else None
        self._actor.restart()
        self._actor.reseed(seed)
        observation, _ = env.reset(seed=seed)

        while stepper.running:
            mask = None if action_masks is None else action_masks()
            action = self._actor.act(observation, mask)
            observation, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                stepper.turn_everybody_away()

    def begin_episode(self, seed: int) -> None:
        self._seed = seed
        self._situations: list[Situation] = []
        self._streams: list[np.ndarray] = []

    def reseed(self, seed: int) -> None:
        self._seed = seed

    def catch_up(self, now: Situation, rng: np.random.Generator) -> None:
        """The earlier periods only go into the script, which the next question plays."""
        self.begin_episode(int(rng.integers(2**63)))
        self._situations = [each.widened(self.graph.types) for each in now.earlier()]
        self._streams = [new_streams(rng, STREAMS) for _ in self._situations]

    def answers(self, situations: Sequence[Situation], streams: Sequence[np.ndarray]) -> list[np.ndarray]:
        if self.remembers is False:
            self.begin_episode(self._seed)
        self._situations += situations
        self._streams += [each.copy() for each in streams]

        self._scripted.follow(self._situations, self._streams)
        self._run_episode(self._scripted_env, self._scripted, self._seed)
        return self._scripted.answers[-len(situations) :]

    def lotteries(self, now: Situation, streams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (lottery,) = self.answers([now], [streams])
        streams[:] = self._scripted.last_streams
        return lottery[None], self._scripted.repairs[-1:]


class _CheckedRecordingStepper(RecordingStepper):
    """Refuses an env that changes the state, because the metrics would then judge a market that wasn't played."""

    def advance(self) -> None:
        graph = self.market.graph
        (placed,) = self.state.placed
        keeps_arrivals = (np.add.reduceat(placed, graph.type_edges[:-1]) == self.opening_arrivals).all()
        keeps_supply = (self.state.supply + graph.by_object(placed) == self.opening_supply).all()
        if not (keeps_arrivals and keeps_supply):
            raise InputError(
                f"the env changed the {'supply' if keeps_arrivals else 'arrivals'} of period {self.state.period[0]} "
                "by itself, so its episodes aren't this market's. Describe the change in the market instead."
            )
        super().advance()


class ScriptedStepper(WatchingStepper):
    """Opens each period of a script in turn, whatever was placed in the period before. It plays one episode.

    Attributes:
        answers: For each period played so far, the (E,) lottery that the env gave in it.
        repairs: For each period of the script, how much of the actions had to be repaired.
        last_streams: The random streams as the latest period ended.
    """

    def follow(self, situations: Sequence[Situation], streams: Sequence[np.ndarray]) -> None:
        """Make this the script that ``start`` starts. Each situation is played with its own random streams."""
        self._script = list(zip(situations, streams))

    def start(self, which: np.ndarray | None = None) -> None:
        self.answers: list[np.ndarray] = []
        self.repairs = np.zeros(len(self._script))
        self._open_next()

    def note_repairs(self, repairs: np.ndarray) -> None:
        self.repairs[len(self.answers)] += repairs.item()

    def advance(self) -> None:
        self.answers.append(self.lotteries()[0])
        self.last_streams = self.state.streams.copy()
        self._open_next()

    def _open_next(self) -> None:
        if len(self.answers) < len(self._script):
            situation, streams = self._script[len(self.answers)]
            situation.write_to(self.state)
            self.state.streams[:] = streams
        else:
            self.state.period[:] = self.market.periods
            self.state.waiting[:] = 0
        self._period_opened()
