"""A graph env's episodes, each of which may play a market of its own."""

import copy
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from semgym.envs.base import Step, VectorEpisodes
from semgym.envs.driver import ArrivalDriver, batch_step
from semgym.envs.graph_interface import GraphInterface, Padding
from semgym.envs.interface import Info, checked_choices
from semgym.envs.render import Snapshot
from semgym.errors import InputError, whole
from semgym.market.families.arrays import Instance
from semgym.market.families.family import PROBES, Family, FamilyLike, as_instance, load_family
from semgym.market.files import MarketLike
from semgym.market.forecast import foretold_types, load_forecast
from semgym.market.log import Log
from semgym.market.rewards import Reward, edge_utility, extend_reward
from semgym.simulator.queue import OUTCOME
from semgym.simulator.state import KEYS
from semgym.simulator.stepper import stepper_for

_MOST_SKIPPED = 100  # markets in a row that outgrow a guessed padding
_UNFORESEEN_TYPES = 32  # for which there is room by default, where the policy isn't told the real market's types


class MarketSource:
    """Draws the markets of one copy's episodes from a family.

    Attributes:
        padding: The room that the observation has, which no later family changes.
        forecast: The env's argument of that name, as is ``log``.
    """

    def __init__(
        self,
        family: FamilyLike,
        n: int = 1,
        reward: Reward | None = None,
        split: str = "train",
        max_types: int | None = None,
        max_objects: int | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        self.forecast = forecast
        self.log = log
        self._family = load_family(family)
        self._n = n
        self._reward = reward
        self._split = split
        self._rng = np.random.default_rng(0)

        # A padding that fitted the real market would tell how many types it has.
        if max_types is None and self._family.only and (forecast is not None or log is not None):
            market = self._family.only.market
            max_types = len(foretold_types(load_forecast(forecast, market) or market)) + _UNFORESEEN_TYPES
        self.padding = Padding(
            self._family.largest[0] if max_types is None else whole(max_types, "max_types"),
            self._family.largest[1] if max_objects is None else whole(max_objects, "max_objects"),
        )
        self._is_guess = None in (max_types, max_objects) and self._family.largest_is_guess
        if self._is_guess and self._family.sizes_vary:
            warnings.warn(
                f"the markets of the family {self._family.name} differ in size, so the observation's padding is a "
                f"guess. It has room for {self.padding.types} types and {self.padding.objects} objects, which is the "
                f"most among the family's first {PROBES} markets. Any larger market will be skipped. Give the env "
                "max_types and max_objects, or give the Family largest=.",
                stacklevel=4,
            )

    @property
    def family(self) -> Family:
        return self._family

    @family.setter
    def family(self, given: FamilyLike) -> None:
        family = load_family(given)
        types, objects = family.largest
        if types > self.padding.types or objects > self.padding.objects:
            raise InputError(
                f"the family {family.name} has up to {types} types and {objects} objects, and the observation has room "
                f"for {self.padding.types} and {self.padding.objects}. Make the env with a larger max_types or "
                "max_objects."
            )
        self._family = family

    def seed(self, rng: np.random.Generator) -> None:
        self._rng = np.random.default_rng(rng.integers(2**63))

    def first(self) -> Instance:
        """A market to hold until the first reset."""
        return self._fitting(np.random.default_rng(0), self._family.draw(0, self._split))

    def draw(self) -> Instance:
        return self._fitting(self._rng, self._draw_with(self._rng))

    def chosen(self, options: Mapping[str, Any] | None) -> Instance | None:
        """The market that a reset's ``options`` ask for, if they ask for one."""
        options = options or {}
        if "market" not in options:
            if "reward" in options:
                raise InputError("the reset option 'reward' needs the option 'market' too.")
            return None

        market, reward = self._scaled(as_instance(options["market"]))
        instance = Instance(market, options.get("reward", reward))
        self.padding.require_room(market)  # these two now, so that a bad choice changes nothing
        edge_utility(market, instance.reward)
        return instance

    def _draw_with(self, rng: np.random.Generator) -> Instance:
        return self._family.draw(int(rng.integers(2**63)), self._split)

    def _fitting(self, rng: np.random.Generator, instance: Instance) -> Instance:
        """The instance, or if it outgrows a padding that was only guessed, the next that fits."""
        for _ in range(_MOST_SKIPPED if self._is_guess else 0):
            if self.padding.has_room(instance.market):
                break
            warnings.warn(
                f"a market of the family {self._family.name} was skipped, because it outgrows the padding that was "
                "guessed for the family. Give the env max_types and max_objects, or give the Family largest=.",
                stacklevel=2,
            )
            instance = self._draw_with(rng)
        return self._scaled(instance)

    def _scaled(self, instance: Instance) -> Instance:
        return Instance(instance.market.replica(self._n), instance.reward if self._reward is None else self._reward)


class GraphCopy:
    """One copy of a graph env. It makes a new stepper whenever the market changes, and hands its random keys on."""

    def __init__(self, source: MarketSource, greedy: bool, interface_class: type = GraphInterface) -> None:
        self.source = source
        self._greedy = bool(greedy)
        self._interface_class = interface_class
        self._play(source.first())

    def seed(self, rng: np.random.Generator) -> None:
        self.driver.seed(0, rng)
        self.source.seed(rng)

    def start(self, chosen: Instance | None, renders: bool) -> None:
        """Start an episode on the ``chosen`` market, or on the family's next."""
        instance = chosen or self.source.draw()
        if instance.reward is not self._instance.reward or instance.market != self._instance.market:
            keys = self.driver.state.streams[KEYS]
            self._play(instance)
            self.driver.state.streams[KEYS] = keys

        self.driver.renders = renders
        self.driver.start()

    def _play(self, instance: Instance) -> None:
        market, reward = instance
        stepper = stepper_for(market, 1, self.source.forecast, self.source.log)
        reward = extend_reward(reward, stepper.market) if self.source.log else reward
        interface = self._interface_class(stepper.market, stepper.believed, reward, self._greedy, self.source.padding)
        self.driver = ArrivalDriver(interface, stepper.state, stepper)
        self._instance = instance


class GraphEpisodes(VectorEpisodes):
    """The vector env's episodes.

    Attributes:
        members: The copies.
        chosen: The market that a reset plays in place of the family's, if there is one.
    """

    def __init__(self, source: MarketSource, greedy: bool, copies: int, interface_class: type = GraphInterface) -> None:
        if issubclass(interface_class, GraphInterface):
            source.padding.blank(copies)  # checks the size
        self.copies = copies
        self.members = [GraphCopy(copy.copy(source), greedy, interface_class) for _ in range(copies)]
        self.chosen: Instance | None = None

    @property
    def interface(self) -> GraphInterface:  # type: ignore[override]
        return self.members[0].driver.interface  # type: ignore[return-value]

    def seed(self, i: int, rng: np.random.Generator) -> None:
        self.members[i].seed(rng)

    def snapshot(self, i: int) -> Snapshot:
        return self.members[i].driver.snapshot(0)

    def masks(self) -> np.ndarray:
        return np.array([member.driver.mask() for member in self.members])

    def reset(self, which: np.ndarray) -> tuple[Any, Info]:
        for i in np.flatnonzero(which).tolist():
            self.members[i].start(self.chosen, self.renders)

        observation, _, _, info = self._results()
        info["cost"][~which] = info["repaired"][~which] = 0
        return observation, info

    def step_all(self, actions: Any, restart: np.ndarray) -> Step:
        choices = checked_choices(actions, self.copies, self.interface.last_action)
        for member, choice, restarts in zip(self.members, choices[:, None], restart.tolist()):
            if restarts:
                member.start(None, self.renders)
            else:
                member.driver.step(choice)
        return self._results()

    def _results(self) -> Step:
        drivers = [member.driver for member in self.members]
        shown = [driver.observations() for driver in drivers]
        is_dict = isinstance(shown[0], dict)
        observation = (
            {key: np.concatenate([each[key] for each in shown]) for key in shown[0]} if is_dict else np.vstack(shown)
        )

        types = np.concatenate([driver.queue.current for driver in drivers])
        outcomes = np.array([driver.queue.outcome.item(0) for driver in drivers], OUTCOME)
        return batch_step(observation, observation["action_mask"].copy() if is_dict else self.masks(), types, outcomes)
