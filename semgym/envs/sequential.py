"""SemGym/Sequential-v0."""

import numpy as np

from semgym._internal.compiler.jit import direct, lean_kernel
from semgym.envs.arrival import ArrivalEnv
from semgym.envs.driver import STAND_STILL, START, ArrivalDriver, CompiledDriver
from semgym.envs.features import Scales, Tally, new_tally, open_tally
from semgym.envs.sequential_interface import SequentialInterface, write_arrival
from semgym.simulator.queue import NOBODY, Queue, call_next, serve
from semgym.simulator.state import Params, State
from semgym.simulator.stepper import Stepper, next_period, start_episode


class SequentialEnv(ArrivalEnv):
    """An env in which each step places one arriving agent. A period's arrivals come in random order.

    An agent's *class* is a set of objects that she likes equally. The *outside option* is going unplaced.

    Observation: a float32 vector in three parts. The first part is ``PostedPrice-v0``'s observation, computed for the
    agents who are waiting behind the current arrival. The second is the current arrival's ranking, as X numbers from 1
    (her best class) down to 0 (unacceptable). The third is the X+1 entries of the action mask.

    Action: ``Discrete(X+1)``, the number of the object to give her. The last action is the outside option. With
    ``greedy=True``, the action mask allows only her best class that still has a free unit. With ``greedy=False``, the
    mask allows any acceptable object with a free unit, and also allows refusing her. A masked action is replaced by the
    first free object of her best class that has a free unit. An action outside the action space raises ``InputError``
    and leaves the env unchanged.

    Reward: the value of the placement to the current arrival. The episode terminates after the last arrival. An episode
    in which nobody arrives has a single step, in which the arrival's type is -1.

    Info: ``action_mask`` (int8) and ``type`` describe the next arrival. ``cost`` is 1 if the arrival who was just
    placed preferred an object that was free. ``repaired`` says whether the action was masked, and so was replaced. The
    method ``action_masks()`` returns the mask for MaskablePPO.

    Arguments: the same as for ``Matching-v0``, plus ``greedy``.
    """

    interface_class = SequentialInterface

    def _new_driver(self, stepper: Stepper) -> ArrivalDriver:
        # The kernel passes from period to period unseen, and knows only this env's own interface.
        if type(self.interface) is SequentialInterface and not stepper.watches_periods:
            return SequentialDriver(self.interface, stepper)
        return super()._new_driver(stepper)


class SequentialDriver(CompiledDriver):
    """Sequential-v0's step as one kernel."""

    interface: SequentialInterface

    def __init__(self, interface: SequentialInterface, stepper: Stepper) -> None:
        super().__init__(interface, stepper, interface.size)
        tally = new_tally(interface.graph.objects, self.copies)
        self._arguments = stepper.params, self.state, self.queue, interface.scales, interface.preferences, tally

    def _run_kernel(self, actions: np.ndarray, observations: np.ndarray) -> None:
        _step(*self._arguments, actions, observations)


@direct
@lean_kernel
def _step(
    params: Params, state: State, queue: Queue, scales: Scales, preferences: np.ndarray, tally: Tally,
    actions: np.ndarray, observation: np.ndarray,
) -> None:  # fmt: skip
    """``ArrivalDriver``'s step and observation, for episodes that each go at their own pace."""
    for i in range(len(actions)):
        action = actions[i]
        outcome = queue.outcome[i]
        if action >= 0:
            serve(params.graph, state, queue, i, action)
        else:
            outcome["reward"] = outcome["cost"] = 0.0
            outcome["repaired"] = False

        if action != STAND_STILL:
            starts = action == START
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
