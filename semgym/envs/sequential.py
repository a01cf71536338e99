"""SemGym/Sequential-v0."""

from semgym.envs.arrival import ArrivalEnv, ArrivalEpisode
from semgym.envs.sequential_batch import SequentialEpisode
from semgym.envs.sequential_interface import SequentialInterface
from semgym.episodes.stepper import Stepper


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

    def _new_episode(self, stepper: Stepper) -> ArrivalEpisode:
        # The single kernel passes from period to period unseen, and knows only this env's own interface.
        if type(self.interface) is SequentialInterface and not stepper.watches_periods:
            return SequentialEpisode(stepper, self.interface)
        return super()._new_episode(stepper)
