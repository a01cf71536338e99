"""What tells one env from another: its spaces, what it shows of the stepper's state, and how it reads an action.

An env's ``step`` and the scoring of its policies call the same interface, and the differential tests check that the two
agree. Every method works on a batch of B episodes, and observations and actions have a leading axis of that length.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from gymnasium import spaces

from semgym._internal.limits import check_limit
from semgym.errors import InputError
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility
from semgym.simulator.queue import Queue, offer_table
from semgym.simulator.state import State

Info = dict[str, np.ndarray]
Rows = slice | np.ndarray  # some of a batch's episodes


def rows_of(batch: Any, rows: int | slice) -> Any:
    """Some episodes' part of a batch's observation or info."""
    return {key: table[rows] for key, table in batch.items()} if isinstance(batch, dict) else batch[rows]


def copy_of(observation: Any) -> Any:
    if isinstance(observation, dict):
        return {key: table.copy() for key, table in observation.items()}
    return observation.copy()


class Interface(ABC):
    """The part of an env that a policy meets.

    Args:
        market: The market that is played.
        believed: The market as the policy's forecast has it. Its first types are the market's own.
        reward: What placements are worth.
    """

    greedy = False  # whether no action can commit a greedy violation
    reads_history = True  # whether an observation may depend on who arrived in earlier periods
    lists_types = True  # whether an observation has a part for each type, or only what the types rank

    def __init__(self, market: Market, believed: Market, reward: Reward) -> None:
        self.market = market
        self.believed = believed
        self.reward = reward
        self.graph = market.graph
        self.utility = edge_utility(market, reward)

    @abstractmethod
    def observation_space(self) -> spaces.Space[Any]:
        """The space of one episode's observations."""

    @abstractmethod
    def action_space(self) -> spaces.Space[Any]:
        """The space of one episode's actions."""


class PeriodInterface(Interface):
    """The interface of an env in which one step places all of a period's arrivals."""

    # The entries of ``decode``'s info, with their types. ``repaired`` says how much of an action had to be changed.
    info_types: dict[str, type] = {"repaired": float}

    @abstractmethod
    def observe(self, state: State) -> Any:
        """New arrays that show the period which has just opened, or that the episode is over."""

    @abstractmethod
    def decode(self, state: State, actions: np.ndarray) -> tuple[np.ndarray, Info]:
        """The (B, E) feasible lotteries that the actions stand for, and the step's info.

        ``actions`` is a finite float array of the right shape, which this method may overwrite.
        """


class ArrivalInterface(Interface):
    """The interface of an env in which one step places one arrival. Its actions are ``Discrete``.

    With ``greedy``, an arrival may be given only her best class in stock.
    """

    # Whether an observation depends only on the period, the supply, the arrival and those who wait behind her.
    shows_only_the_present = False

    def __init__(self, market: Market, believed: Market, reward: Reward, greedy: bool) -> None:
        super().__init__(market, believed, reward)
        check_limit("arrivals placed one by one in a period", market.arrivals_per_period.max())
        self.greedy = bool(greedy)
        self.offers = offer_table(market, self.utility)
        self.last_action = self.graph.objects

    def action_space(self) -> spaces.Discrete:
        return spaces.Discrete(self.last_action + 1)

    def open_period(self, state: State) -> None:
        """Work out what holds for the whole of a period. All its arrivals are still waiting."""

    @abstractmethod
    def observe(self, state: State, queue: Queue, rows: Rows) -> Any:
        """What the episodes in ``rows`` show the arrival whose turn it is. The next call may overwrite the arrays."""

    def masks(self, queue: Queue, rows: Rows) -> np.ndarray:
        """(rows, actions) int8, with 1 for each action that is allowed."""
        return queue.mask[rows]

    def decode(self, actions: np.ndarray) -> np.ndarray:
        """(B,) the object that each action asks for. X is the outside option, and X + 1 names nothing."""
        return actions


class PaddedInterface(ArrivalInterface):
    """An arrival interface whose actions have ``room`` for more objects than the market may have.

    An action that names one of the padding's objects is replaced, as a masked action is.
    """

    def __init__(self, market: Market, believed: Market, reward: Reward, greedy: bool, room: int) -> None:
        super().__init__(market, believed, reward, greedy)
        objects = self.graph.objects
        if objects > room:
            raise InputError(f"the market has {objects} objects, and the env has room for {room}. Raise max_objects.")
        self.last_action = room
        self._object_of_action = np.full(room + 1, objects + 1)
        self._object_of_action[:objects] = np.arange(objects)
        self._object_of_action[-1] = objects

    def decode(self, actions: np.ndarray) -> np.ndarray:
        return self._object_of_action[actions]

    def masks(self, queue: Queue, rows: Rows) -> np.ndarray:
        mask = queue.mask[rows]
        padded = np.zeros((len(mask), self.last_action + 1), np.int8)
        padded[:, : self.graph.objects] = mask[:, :-1]
        padded[:, -1] = mask[:, -1]
        return padded


def checked_action(action: object, shape: tuple[int, ...]) -> np.ndarray:
    """A private copy of the action as a float array, or a clear error."""
    try:
        array = np.asarray(action)
        if array.dtype.kind not in "fiub":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"the action must be an array of real numbers with shape {shape}.") from None
    if array.shape != shape:
        raise InputError(f"the action has shape {array.shape}, and this env needs {shape}.")

    checked = np.array(array, float, order="C")
    # A finite sum of squares is the quickest proof that every entry is finite.
    if not math.isfinite(np.vdot(checked, checked)) and not np.isfinite(checked).all():
        where = tuple(np.argwhere(~np.isfinite(checked))[0].tolist())
        raise InputError(f"the action holds {array[where]} at {where}, but every entry must be a finite number.")
    return checked


def checked_choices(actions: Any, copies: int, largest: int) -> np.ndarray:
    """A private int64 copy of a batch's actions, which are whole numbers from 0 to ``largest``, or a clear error."""
    if type(actions) is list and all(isinstance(each, int | np.signedinteger) for each in actions):
        actions = np.array(actions)  # a callable's answers, row by row
    if not (isinstance(actions, np.ndarray) and actions.dtype.kind == "i" and actions.shape == (copies,)):
        actions = checked_action(actions, (copies,))
        actions = np.where(actions == np.floor(actions), np.clip(actions, -1, largest + 1), -1)

    choices = actions.astype(np.int64)
    if choices.view(np.uint64).max() > largest:  # read as unsigned, a negative number is huge
        raise InputError(f"an action must be a whole number from 0 to {largest}, where {largest} means no object.")
    return choices
