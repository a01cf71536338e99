"""Two rules for Stream-v0 that read only its observation: a tuned threshold, and a learned price.

Neither has an input with a unit, or a weight for a particular object, so either can play any history.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from semgym._internal.compiler.jit import Index, direct, inline_kernel, kernel, lean_kernel
from semgym.envs import stream_features as seen
from semgym.envs.driver import START
from semgym.envs.stream_driver import HistoryDriver, Streams, step
from semgym.envs.stream_features import HEAD, MASK, entry
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.policy.networks.base import Network
from semgym.simulator.history import ROW, STOP

THRESHOLD_WEIGHTS = 3  # the level, the upgrade and the power
_SHARED_INPUTS = 16  # about the arrival, of which the last is a constant
_OWN_INPUTS = 10  # about the object
_HIDDEN = 8
_INPUTS = _SHARED_INPUTS + _OWN_INPUTS
PRICE_WEIGHTS = (_HIDDEN + 1) * _INPUTS + _HIDDEN  # into each hidden unit, past them, and out of them
_FORMAT = 4


@dataclass(frozen=True, eq=False)
class StreamRule(Network):
    """A threshold or a price network, as the number of ``weights`` says.

    Attributes:
        trained_on: The objects and the ``ending`` of the history that the rule was fitted to.
    """

    weights: np.ndarray
    trained_on: tuple[tuple[str, ...], str] | None = None
    penalty: float = 0.0

    kind: ClassVar[str] = "stream"
    fits_any_market: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.weights.shape not in ((THRESHOLD_WEIGHTS,), (PRICE_WEIGHTS,)) or not np.isfinite(self.weights).all():
            raise InputError(f"its weights must be {THRESHOLD_WEIGHTS} or {PRICE_WEIGHTS} finite numbers")
        if self.penalty:
            raise InputError("an agent for Stream-v0 takes no penalty. Train it with greedy=True instead.")

    @property
    def format(self) -> int:
        return _FORMAT

    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        rows = (
            np.array(observation, np.float32, order="C", ndmin=2) if not isinstance(observation, dict) else np.zeros(0)
        )
        objects, rest = divmod(rows.shape[-1] - HEAD - 1, MASK + 1)
        if rows.ndim != 2 or rest or objects < 1:
            raise InputError("this agent plays Stream-v0, and the observation isn't one of that env's.")
        if action_masks is not None:
            rows[:, -objects - 1 :] = action_masks

        actions = _choose_all(self.weights.astype(np.float32), rows)
        return actions if np.ndim(observation) == 2 else actions[0]

    def settings(self) -> dict[str, Any]:
        return {"network": self.kind, "trained_on": self.trained_on}

    def arrays(self) -> dict[str, np.ndarray]:
        return {"weights": self.weights}

    @classmethod
    def restore(cls, metadata: dict[str, Any], arrays: dict[str, np.ndarray], market: Market | None) -> Self:
        trained_on = metadata["trained_on"]
        return cls(arrays["weights"].astype(float), trained_on and (tuple(trained_on[0]), str(trained_on[1])))


def total_rewards(driver: HistoryDriver, weights: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Each row of ``weights`` plays the episode of its key, in compiled code. Returns the episodes' total rewards."""
    observation = np.zeros(driver.interface.size, np.float32)
    return _play_each(driver.streams, np.array(weights, np.float32, order="C"), keys.astype(np.uint64), observation)


@kernel
def _play_each(streams: Streams, weights: np.ndarray, keys: np.ndarray, observation: np.ndarray) -> np.ndarray:
    totals = np.zeros(len(keys))
    scratch = np.zeros(_INPUTS, np.float32)
    for episode in range(len(keys)):
        streams.state.streams[0] = keys[episode]
        totals[episode] = _play(streams, weights[episode], observation, scratch)
    return totals


@lean_kernel
def _play(streams: Streams, weights: np.ndarray, observation: np.ndarray, scratch: np.ndarray) -> float:
    """A stay that outlasts a window counts only in part, or long stays would seem to cost later arrivals nothing."""
    arrivals, cursor = streams.arrivals, streams.cursor
    total = 0.0
    action = START
    while True:
        row = cursor.places[0, ROW]
        step(streams, 0, action, observation)
        periods_left = arrivals.period[cursor.places[0, STOP] - 1] + 1 - arrivals.period[row]
        share = min(periods_left / max(arrivals.stay[row], 1), 1.0) if cursor.window else 1.0
        total += share * streams.queue.outcome[0]["reward"]
        if streams.queue.outcome[0]["terminated"]:
            return total
        action = _choose(weights, observation, scratch)


@direct
@kernel
def _choose_all(weights: np.ndarray, observations: np.ndarray) -> np.ndarray:
    actions = np.zeros(len(observations), np.int64)
    scratch = np.zeros(_INPUTS, np.float32)
    for i in range(len(observations)):
        actions[i] = _choose(weights, observations[i], scratch)
    return actions


@inline_kernel
def _choose(weights: np.ndarray, observation: np.ndarray, scratch: np.ndarray) -> int:
    objects = (len(observation) - HEAD - 1) // (MASK + 1)
    if len(weights) == THRESHOLD_WEIGHTS:
        return _by_threshold(weights, observation, objects)
    return _by_price(weights, observation, objects, scratch)


@inline_kernel
def _by_threshold(weights: np.ndarray, observation: np.ndarray, objects: int) -> int:
    """Of the objects whose floor her rate meets, she gets the most rewarding, and of those the least wanted."""
    level, upgrade, power = weights[0], weights[1], weights[2]
    may_refuse = observation[entry(MASK, objects, objects)] > 0

    least_wanted = np.inf
    for x in range(objects):
        if observation[entry(seen.WORTH, objects, x)] > 0:
            least_wanted = min(least_wanted, observation[entry(seen.WANTED, objects, x)])

    chosen = objects
    best = (-np.inf, -np.inf)
    for x in range(objects):
        rate = float(observation[entry(seen.RATE, objects, x)])
        wanted = float(observation[entry(seen.WANTED, objects, x)])
        if observation[entry(MASK, objects, x)] > 0 and (rate, -wanted) > best:
            occupancy = 1.0 - float(observation[entry(seen.FREE, objects, x)])
            floor = (level + upgrade * (wanted > least_wanted)) * occupancy ** float(power)
            if rate >= floor or not may_refuse:
                chosen = x
                best = (rate, -wanted)
    return chosen


@inline_kernel
def _around_one(ratio: Any) -> np.float32:
    """A ratio as a number between -2 and 2. Near 1 that is its logarithm."""
    return np.float32(2.0) * (ratio - np.float32(1.0)) / (ratio + np.float32(1.0))


@inline_kernel
def _by_price(weights: np.ndarray, observation: np.ndarray, objects: int, scratch: np.ndarray) -> int:
    """One network prices each object that she may have. She gets the one whose price her rate beats by most."""
    accepted = her_load = her_wanted = np.float32(1e-6)
    options = 0
    for x in range(objects):
        accepts = np.float32(observation[entry(seen.WORTH, objects, x)] > 0)
        accepted += accepts
        her_load += accepts * observation[entry(seen.LOAD, objects, x)]
        her_wanted += accepts * observation[entry(seen.WANTED, objects, x)]
        options += observation[entry(MASK, objects, x)] > 0
    if options == 0:
        return objects

    _shared_inputs(observation, her_load / accepted, options, scratch)

    chosen = objects
    best = 0.0 if observation[entry(MASK, objects, objects)] > 0 else -np.inf
    for x in range(objects):
        if observation[entry(MASK, objects, x)] > 0:
            _own_inputs(observation, objects, x, accepted / her_load, accepted / her_wanted, scratch)
            margin = observation[entry(seen.RATE, objects, x)] - math.exp(min(_output(weights, scratch), 30.0))
            if margin > best:
                chosen = x
                best = margin
    return chosen


@inline_kernel
def _shared_inputs(observation: np.ndarray, her_load: Any, options: int, inputs: np.ndarray) -> None:
    asked = observation[seen.ASKED]
    usual = observation[seen.USUAL]
    inputs[0] = observation[seen.LOG_STAY] / (1 + observation[seen.LOG_STAY]) * 4 - 1.5
    inputs[1] = _around_one(observation[seen.STAY_RATIO])
    inputs[2] = 4 * observation[seen.HER_FREE] - 0.5
    inputs[3] = _around_one(asked)
    inputs[4] = _around_one(usual)
    inputs[5] = _around_one(max(usual - asked, np.float32(0.0))) + 1
    inputs[6] = 2 * _around_one(observation[seen.COMING])
    inputs[7] = _around_one(her_load)
    inputs[8] = 1 / options - 0.5
    inputs[9] = 5 * _around_one(observation[seen.TREND])
    inputs[10] = 5 * _around_one(observation[seen.SPREAD]) - 0.7
    inputs[11] = 5 * _around_one(observation[seen.SWING])
    inputs[12] = 4 * observation[seen.HER_TAKEN] - 2.4
    inputs[13] = 6 * observation[seen.HER_BACK] - 1.2
    inputs[14] = _around_one(observation[seen.HER_FREE] / max(usual - asked, np.float32(0.05)) * 4)
    inputs[15] = 1.0


@inline_kernel
def _own_inputs(
    observation: np.ndarray, objects: int, x: Index, per_load: Any, per_wanted: Any, scratch: np.ndarray
) -> None:
    load = observation[entry(seen.LOAD, objects, x)]
    free = observation[entry(seen.FREE, objects, x)]
    inputs = scratch[_SHARED_INPUTS:]
    inputs[0] = 2 * free - 0.5
    inputs[1] = 4 * observation[entry(seen.SCARCITY, objects, x)] - 1
    inputs[2] = 3 * observation[entry(seen.TAKEN, objects, x)] - 1.5
    inputs[3] = 3 * observation[entry(seen.BACK, objects, x)] - 0.5
    inputs[4] = _around_one(load)
    inputs[5] = 2 * _around_one(load * per_load)
    inputs[6] = 2 * _around_one(observation[entry(seen.WANTED, objects, x)] * per_wanted)
    inputs[7] = 4 * _around_one(max(observation[entry(seen.PAID, objects, x)], np.float32(0.0)))
    inputs[8] = _around_one(max(observation[entry(seen.RATE, objects, x)], np.float32(0.0)))
    inputs[9] = _around_one(free / (free + observation[seen.HER_FREE]) * 2)


@inline_kernel
def _output(weights: np.ndarray, inputs: np.ndarray) -> float:
    """The logarithm of the price."""
    output = _weighted(weights, _HIDDEN, inputs)
    for unit in range(_HIDDEN):
        total = _weighted(weights, unit, inputs)
        output += weights[(_HIDDEN + 1) * _INPUTS + unit] * total / (np.float32(1.0) + abs(total))
    return float(output)


@inline_kernel
def _weighted(weights: np.ndarray, row: int, inputs: np.ndarray) -> np.float32:
    """Two sums that don't wait for each other take half the time of one."""
    even = odd = np.float32(0.0)
    for j in range(0, _INPUTS, 2):
        even += weights[row * _INPUTS + j] * inputs[j]
        odd += weights[row * _INPUTS + j + 1] * inputs[j + 1]
    return even + odd
