"""SemGym/Sequential-v0."""

from typing import Any

import numpy as np

from semgym.envs.base import MarketEnv
from semgym.envs.batch import NOBODY, SequentialBatch
from semgym.envs.frames import Frame
from semgym.envs.one_by_one import COST, REPAIRED, RESET, REWARD, TERMINATED
from semgym.envs.transition import checked_action
from semgym.market.files import MarketLike
from semgym.market.rewards import Reward


class SequentialEnv(MarketEnv):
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

    def __init__(
        self,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        greedy: bool = True,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(market, n, render_mode)
        self._batch = batch = SequentialBatch(self.market, reward, 1, greedy)
        batch.renders = render_mode is not None
        self.state = batch.state
        self.observation_space = batch.observation_space
        self.action_space = batch.action_space
        self.greedy = batch.decision.greedy
        self._action = np.zeros(1, np.int64)
        self._observation = np.zeros((1, batch.size), np.float32)
        self._numbers = np.zeros((2, 1))
        self._flags = np.zeros((2, 1), np.bool_)

    def action_masks(self) -> np.ndarray:
        return self._batch.decision.mask[0].astype(bool)

    def _advance(self, action: Any) -> tuple[np.ndarray, dict[str, Any]]:
        self._action[0] = action
        decision = self._batch.decision
        self._batch.advance(self._action, NOBODY, self._observation, self._numbers, self._flags)
        info = {
            "action_mask": decision.mask.flatten(),
            "type": decision.current[0],
            "cost": self._numbers[COST, 0],
            "repaired": self._flags[REPAIRED, 0],
        }
        return self._observation.flatten(), info

    def _frame(self) -> Frame:
        return self._batch.frame(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        return self._advance(RESET)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        self._require_running()
        if not (isinstance(action, (int, np.integer)) and 0 <= action <= self._batch.objects):
            action = self._batch.check(checked_action(action, ())[None])[0]
        observation, info = self._advance(action)
        over = self._flags.item(TERMINATED)
        self._running = not over
        return observation, self._numbers.item(REWARD), over, False, info
