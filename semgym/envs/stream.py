"""SemGym/Stream-v0."""

from typing import Any

from semgym._internal.limits import LIMITS
from semgym.envs.driver import ArrivalDriver
from semgym.envs.graph import GraphEnv
from semgym.envs.stream_driver import HistoryDriver
from semgym.envs.stream_interface import StreamInterface
from semgym.errors import InputError
from semgym.market.datasets import as_history, past_history
from semgym.market.families.family import FamilyLike
from semgym.market.history import History
from semgym.market.rewards import Reward
from semgym.simulator.history import HistoryStepper
from semgym.simulator.stepper import Stepper

ANY_TYPES = LIMITS["types"]  # the observation has no part for each type, so it has room for any number


def history_stepper(
    market: Any, copies: int, n: int, max_objects: int | None, past: Any, window: int | None,
    capacities: tuple[float, float],
) -> HistoryStepper | None:  # fmt: skip
    """The stepper for Stream-v0's arguments if ``market`` is a history, and otherwise None."""
    history = as_history(market)
    if history is None:
        if past is not None or window is not None or capacities != (1, 1):
            raise InputError("past, window and capacities are for a history, and this env was given a market.")
        return None
    if n != 1 or max_objects not in (None, len(history.objects)):
        raise InputError("n and max_objects are for a market. To scale a history's supply, use capacities.")
    return HistoryStepper(history, copies, past_history(past), window, capacities)


class StreamEnv(GraphEnv):
    """An env in which each step places one arrival, and the policy has no forecast.

    The env plays a ``History`` of real arrivals. It can also play a market or a family, whose types and forecast it
    then hides. The policy never sees those who wait behind the current arrival.

    Observation: a float32 vector with the arrival's own ranks, rewards and stay, each object's free units and the units
    that are due back, running summaries of the arrivals so far, and the action mask. Its size depends only on the
    number of objects. ``semgym.envs.stream_features.unpack`` gives the parts by name.

    Action and info: the same as for ``Sequential-v0``.

    Reward: the arrival's value times the rank reward of her placement.

    Arguments: ``market`` is a ``History``, ``"dataset:resort"``, a market or a family. ``greedy``, ``reward`` and
    ``render_mode`` are the same as for ``Sequential-v0``. For a history, ``past`` is an earlier history, with whose
    arrivals the summaries begin. For training, ``window`` cuts each episode to so many arrivals from a random start,
    and ``capacities`` gives two factors between which each episode scales the supply. For a market or a family, ``n``,
    ``split`` and ``max_objects`` are the same as for ``Graph-v0``.
    """

    interface_class = StreamInterface  # type: ignore[assignment]

    def __init__(
        self,
        market: History | FamilyLike = "dataset:resort",
        n: int = 1,
        reward: Reward | None = None,
        greedy: bool = True,
        past: History | None = None,
        window: int | None = None,
        capacities: tuple[float, float] = (1, 1),
        split: str = "train",
        max_objects: int | None = None,
        render_mode: str | None = None,
    ) -> None:
        stepper = history_stepper(market, 1, n, max_objects, past, window, capacities)
        played: Any = stepper.market if stepper else market
        super().__init__(played, n, reward, greedy, split, ANY_TYPES, max_objects, render_mode)

        # An env for one market needs no padding, so that its policy can be scored with any number of objects.
        if self.family.only and max_objects is None:
            self.interface_options["padding"] = None
            self._take_spaces()
        if stepper:
            self.attach(stepper, "rank" if reward is None else reward)

    def _new_driver(self, stepper: Stepper) -> ArrivalDriver:
        if isinstance(stepper, HistoryStepper):
            return HistoryDriver(self.interface, stepper)  # type: ignore[arg-type]
        return super()._new_driver(stepper)
