"""The loop that places arrivals one at a time. The envs step it, and so does the scoring of their policies."""

from abc import abstractmethod
from typing import Any

import numpy as np

from semgym.envs.base import Step, VectorEpisodes
from semgym.envs.interface import ArrivalInterface, Info, checked_choices, copy_of, rows_of
from semgym.envs.render import Placements, Snapshot
from semgym.simulator.queue import NOBODY, call_next_in_all, line_up, new_queue, serve_all
from semgym.simulator.state import State
from semgym.simulator.stepper import Stepper

# In place of an action. Only a ``CompiledDriver`` can start some of its episodes while the others go on or stand still.
START, STAND_STILL = -1, -2


class ArrivalDriver:
    """Places the arrivals of a batch of episodes, which go through each period together. A single env is a batch of 1.

    ``queue`` says whose turn it is in each episode, and what came of the last step.

    Args:
        interface: Makes the observations, and decodes the actions.
        state: The episodes.
        stepper: The owner of ``state``, which opens each later period. With None, the driver places only the period
            that ``state`` is in, and ``terminated`` marks the end of that period.
    """

    renders = False  # whether to keep the placements that a snapshot shows

    def __init__(self, interface: ArrivalInterface, state: State, stepper: Stepper | None = None) -> None:
        self.interface = interface
        self.state = state
        self.stepper = stepper
        self.copies = len(state.period)
        self.queue = new_queue(interface.offers, interface.greedy, self.copies)
        self.actions = np.zeros(self.copies, np.int64)  # which a caller may fill and pass, to save making an array
        self._placements = [Placements()] * self.copies
        self._observations: Any = None

    def seed(self, i: int, rng: np.random.Generator) -> None:
        """Seed all the episodes that copy i will play."""
        assert self.stepper is not None
        self.stepper.seed(i, rng)

    def start(self) -> None:
        """Start the stepper's next episodes, or else the state's period, and call the first arrivals."""
        self.step(np.full(self.copies, START, np.int64))

    def step(self, actions: np.ndarray) -> None:
        """Place each episode's arrival by the (B,) int64 ``actions``, and call the next."""
        if not self.renders:
            return self._step(actions)

        served = self.queue.current.tolist()
        self._step(actions)
        for i, (action, given) in enumerate(zip(actions.tolist(), self.queue.outcome["given"].tolist())):
            if action == START:
                self._placements[i] = Placements()
            elif action != STAND_STILL:
                self._placements[i] = self._placements[i].then_one(served[i], given, self.interface.graph.objects)

    def observations(self) -> Any:
        """What each episode shows, in arrays that the next step may overwrite."""
        if self._observations is None:
            self._observations = self.interface.observe(self.state, self.queue, slice(0, self.copies))
        return self._observations

    def observation(self) -> Any:
        """The first episode's observation, in new arrays."""
        return copy_of(rows_of(self.observations(), 0))

    def mask(self) -> np.ndarray:
        """The first episode's action mask, in a new array."""
        return self.interface.masks(self.queue, slice(0, 1)).flatten()

    def snapshot(self, i: int) -> Snapshot:
        """What there is to draw of episode i."""
        return Snapshot.of(self.interface.market, self.state, i, self._placements[i], self.queue.current.item(i))

    def _step(self, actions: np.ndarray) -> None:
        queue = self.queue
        stepper = self.stepper
        starts = actions.item(0) == START

        if starts:
            if stepper:
                stepper.start()
            queue.outcome[:] = 0
            self._line_up()
        else:
            choices = np.ascontiguousarray(self.interface.decode(actions), np.int64)
            serve_all(self.interface.graph, self.state, queue, choices)
            if stepper and stepper.watches_periods:
                stepper.note_repairs(queue.outcome["repaired"])

        while stepper and not np.count_nonzero(queue.behind) and stepper.running:
            stepper.advance()
            self._line_up()

        call_next_in_all(self.state, queue)
        if not starts:
            queue.outcome["terminated"] = queue.current == NOBODY
        self._observations = None

    def _line_up(self) -> None:
        line_up(self.state, self.queue)
        self.interface.open_period(self.state)


class CompiledDriver(ArrivalDriver, VectorEpisodes):
    """Makes the whole of a step in one call to a kernel, for a single env and a vector env alike.

    Its observations are vectors of the given ``size``.
    """

    interface: ArrivalInterface

    def __init__(self, interface: ArrivalInterface, stepper: Stepper, size: int) -> None:
        super().__init__(interface, stepper.state, stepper)
        self._shape = self.copies, size

    @abstractmethod
    def _run_kernel(self, actions: np.ndarray, observations: np.ndarray) -> None:
        """Take each episode's action, which may be START or STAND_STILL, and write its next observation."""

    def _step(self, actions: np.ndarray) -> None:
        self._observations = np.empty(self._shape, np.float32)
        self._run_kernel(actions, self._observations)

    def observation(self) -> np.ndarray:
        return self._observations[0]  # which is new at each step

    def mask(self) -> np.ndarray:
        return self.queue.mask.flatten()

    def masks(self) -> np.ndarray:
        return self.queue.mask.copy()

    def reset(self, which: np.ndarray) -> tuple[Any, Info]:
        observation, _, _, info = self._vector_step(np.where(which, START, STAND_STILL).astype(np.int64))
        return observation, info

    def step_all(self, actions: Any, restart: np.ndarray) -> Step:
        choices = checked_choices(actions, self.copies, self.interface.last_action)
        choices[restart] = START
        return self._vector_step(choices)

    def _vector_step(self, actions: np.ndarray) -> Step:
        self.step(actions)
        return batch_step(self.observations(), self.masks(), self.queue.current.copy(), self.queue.outcome)


def batch_step(observation: Any, masks: np.ndarray, types: np.ndarray, outcomes: np.ndarray) -> Step:
    """What a vector env returns, from the next arrivals' masks and types and the outcomes of the last ones."""
    info = {
        "action_mask": masks,
        "type": types,
        "cost": outcomes["cost"].copy(),
        "repaired": outcomes["repaired"].copy(),
    }
    return observation, outcomes["reward"].copy(), outcomes["terminated"].copy(), info
