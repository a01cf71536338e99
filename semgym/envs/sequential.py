"""SemGym/Sequential-v0."""

from semgym.envs.arrival import ArrivalEnv, ArrivalEpisode
from semgym.envs.sequential_batch import SequentialEpisode
from semgym.envs.sequential_interface import SequentialInterface
from semgym.episodes.stepper import Stepper


class SequentialEnv(ArrivalEnv):
    """One step places one arrival. A period's arrivals come in random order.

    Observation: a float32 vector. First ``PostedPrice-v0``'s, for those who wait behind her; then her ranking, as X
    numbers from 1 (her best class) down to 0 (unacceptable); then the X+1 entries of the mask.

    Action: ``Discrete(X+1)``, an object or, last, the outside option. With ``greedy=True`` the mask allows only her
    best class that is in stock. With ``greedy=False`` it allows any acceptable object in stock, and refusing her.
    A masked action is replaced by the first object of her best class in stock. Anything outside the space raises
    ``InputError`` and changes nothing.

    Reward: hers. The episode terminates after the last arrival. If nobody arrives at all it has one step, of type -1.

    Info: ``action_mask`` (int8) and ``type``, for the next arrival; ``cost``, 1 if the one just placed preferred
    something in stock; and ``repaired``, whether the action was masked. ``action_masks()`` serves MaskablePPO.

    Arguments: as for ``Matching-v0``, and ``greedy``.
    """

    interface_class = SequentialInterface

    def _new_episode(self, stepper: Stepper) -> ArrivalEpisode:
        # The single kernel passes from period to period unseen, and knows only this env's own interface.
        if type(self.interface) is SequentialInterface and not stepper.watches_periods:
            return SequentialEpisode(stepper, self.interface)
        return super()._new_episode(stepper)
