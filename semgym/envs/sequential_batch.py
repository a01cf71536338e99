"""Sequential-v0's whole step in one call to a kernel, which is what makes the env fast.

The kernel does what ``ArrivalEpisode`` does from Python, through the same functions.
"""

from typing import Any

import numpy as np

from semgym.envs.actions import checked_choices
from semgym.envs.arrival import ArrivalEpisode, batch_step
from semgym.envs.batch import Batch, Step
from semgym.envs.features import Scales, Tally, new_tally, open_tally
from semgym.envs.frames import Frame, Placements
from semgym.envs.interface import Info
from semgym.envs.sequential_interface import SequentialInterface, write_arrival
from semgym.episodes.queue import NOBODY, Queue, call_next, new_queue, serve
from semgym.episodes.state import Params, State
from semgym.episodes.stepper import Stepper, next_period, start_episode
from semgym.jit import direct, lean_kernel

_START, _STAND_STILL = -1, -2  # in place of an action


@direct
@lean_kernel
def _step(
    params: Params, state: State, queue: Queue, scales: Scales, preferences: np.ndarray, tally: Tally,
    actions: np.ndarray, observation: np.ndarray,
) -> None:  # fmt: skip
    for i in range(len(actions)):
        action = actions[i]
        outcome = queue.outcome[i]
        if action >= 0:
            serve(params.graph, state, queue, i, action)
        else:
            outcome["reward"] = outcome["cost"] = 0.0
            outcome["repaired"] = False

        if action != _STAND_STILL:
            starts = action == _START
            while starts or (queue.behind[i] == 0 and state.period[i] < len(params.counts)):
                if starts:
                    start_episode(params, state, i)
                else:
                    next_period(params, state, i)
                open_tally(params.graph, scales, state, tally, i)
                queue.behind[i] = tally.waiting[i]
                starts = False
            call_next(state, queue, i)

        outcome["terminated"] = action >= 0 and queue.current[i] == NOBODY
        write_arrival(scales, preferences, state, queue, tally, i, observation)


def _fixed_arguments(stepper: Stepper, interface: SequentialInterface, queue: Queue) -> tuple[Any, ...]:
    """The first arguments of ``_step``, which stay the same objects."""
    tally = new_tally(interface.graph.objects, stepper.copies)
    return stepper.params, stepper.state, queue, interface.scales, interface.preferences, tally


class SequentialEpisode(ArrivalEpisode):
    """The single env's episode."""

    def __init__(self, stepper: Stepper, interface: SequentialInterface) -> None:
        super().__init__(stepper, interface)
        self._observation = np.zeros((1, interface.size), np.float32)
        self._arguments = *_fixed_arguments(stepper, interface, self.queue), self._action, self._observation

    def _start(self) -> None:
        self._action[0] = _START
        _step(*self._arguments)

    def _serve(self) -> None:
        _step(*self._arguments)

    def observation(self) -> np.ndarray:
        return self._observation.flatten()

    def mask(self) -> np.ndarray:
        return self.queue.mask.flatten()


class SequentialBatch(Batch):
    """The vector env's episodes."""

    interface: SequentialInterface

    def __init__(self, stepper: Stepper, interface: SequentialInterface) -> None:
        self.stepper = stepper
        self.interface = interface
        self.copies = stepper.copies
        self.queue = new_queue(interface.offers, interface.greedy, self.copies)
        self._arguments = _fixed_arguments(stepper, interface, self.queue)
        self._placements = [Placements()] * self.copies

    def seed(self, i: int, rng: np.random.Generator) -> None:
        self.stepper.seed(i, rng)

    def frame(self, i: int) -> Frame:
        return Frame.of(self.stepper.market, self.stepper.state, i, self._placements[i], self.queue.current.item(i))

    def reset(self, which: np.ndarray) -> tuple[Any, Info]:
        observation, _, _, info = self._act(np.where(which, _START, _STAND_STILL).astype(np.int64))
        return observation, info

    def step(self, actions: Any, restart: np.ndarray) -> Step:
        choices = checked_choices(actions, self.copies, self.interface.last_action)
        choices[restart] = _START
        return self._act(choices)

    def _act(self, actions: np.ndarray) -> Step:
        queue = self.queue
        served = queue.current.tolist() if self.renders else []
        observation = np.empty((self.copies, self.interface.size), np.float32)
        _step(*self._arguments, actions, observation)

        for i, k in enumerate(served):
            if actions[i] == _START:
                self._placements[i] = Placements()
            elif actions[i] != _STAND_STILL:
                given = queue.outcome["given"].item(i)
                self._placements[i] = self._placements[i].then_one(k, given, self.interface.graph.objects)

        return batch_step(observation, queue.mask.copy(), queue.current.copy(), queue.outcome)
