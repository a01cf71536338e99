"""What all the envs share: arguments, specs, seeding and rendering, and a vector env's episodes."""

import inspect
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from semgym.envs.interface import Info, Interface
from semgym.envs.labels import LabelledSpaces, new_label, note_forecast
from semgym.envs.render import METADATA, RENDERERS, Snapshot
from semgym.errors import one_of
from semgym.market.families.arrays import Instance
from semgym.market.families.family import Family, load_family
from semgym.market.files import MarketLike, load_market
from semgym.market.log import Log
from semgym.market.market import Market
from semgym.market.rewards import Reward, extend_reward
from semgym.simulator.state import State
from semgym.simulator.stepper import Stepper, stepper_for

_USUAL_ORDER = ("market", "n", "reward", "greedy")  # of the built-in envs' first arguments
# Scoring sets these itself.
_NOT_IN_LABEL = ("market", "n", "reward", "render_mode", "split", "forecast", "log", "past", "window", "capacities")

Step = tuple[Any, np.ndarray, np.ndarray, Info]  # observation, reward, terminated and info, with a row for each copy


def _plain(value: Any) -> Any:
    """An env's argument as data that JSON can hold, where it has such a form."""
    if _holds_instances(value):
        value = load_family(value)
    if isinstance(value, Family):
        plain = value.to_plain()
        return plain if plain is value else _plain(plain)

    if isinstance(value, Market):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _holds_instances(value: Any) -> bool:
    """Whether it is a (market, reward) pair or a list with one, which JSON would confuse with a list of markets."""
    if isinstance(value, list):
        return any(isinstance(each, tuple) and isinstance(each[0], Market) for each in value)
    return isinstance(value, Instance)


class PlainSpec:
    """Keeps the arguments in ``spec`` as plain data, so that ``to_json`` works when a market was given as an object."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and replace(spec, kwargs=_plain(spec.kwargs))


def warn_of_unused(options: Mapping[str, Any] | None, used: Collection[str] = ()) -> None:
    if unused := [name for name in options or () if name not in used]:
        takes = f"It takes only {', '.join(map(repr, used))}." if used else "It takes none."
        warnings.warn(f"this env's reset ignores the options {unused}. {takes}", stacklevel=4)


class MarketEnv(PlainSpec, LabelledSpaces, gym.Env[Any, Any]):  # type: ignore[misc]
    """The base class of semgym's envs.

    Attributes:
        market: The market being played.
        state: The stepper's state, a batch of one episode.
        made_with: The constructor's arguments by name, so that scoring can make the env for another market.
    """

    metadata = dict(METADATA)
    reset_options: tuple[str, ...] = ()
    state: State
    made_with: dict[str, Any]

    def __new__(cls, *arguments: Any, **options: Any) -> Self:
        env = super().__new__(cls)
        env.made_with = dict(zip(_positional_names(cls), arguments)) | options if arguments else options
        env._label = new_label(cls, {name: each for name, each in env.made_with.items() if name not in _NOT_IN_LABEL})
        note_forecast(env._label, env.made_with.get("forecast"))
        return env

    def __init__(self, market: MarketLike, n: int, render_mode: str | None) -> None:
        self.market = load_market(market, n)
        self.render_mode = render_mode and one_of(render_mode, RENDERERS, "render_mode")
        self._seeded_from: np.random.Generator | None = None

    def _begin(self, seed: int | None, options: Mapping[str, Any] | None) -> None:
        """The start of ``reset``. The streams restart whenever the env has a new generator, seeded or set by hand."""
        warn_of_unused(options, self.reset_options)
        super().reset(seed=seed)
        if self._seeded_from is not self.np_random:
            self._seeded_from = self.np_random
            self._reseed(self.np_random)
        self._running = True

    def _reseed(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def _require_running(self) -> None:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step().")

    def _snapshot(self) -> Snapshot:
        raise NotImplementedError

    def render(self) -> Any:
        return None if self.render_mode is None else RENDERERS[self.render_mode](self._snapshot())


def _positional_names(kind: type) -> list[str]:
    """The names of a constructor's positional arguments. Those under ``*args`` are taken to go to the base class."""
    parameters = list(inspect.signature(kind.__init__).parameters.values())[1:]  # type: ignore[misc]
    named = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    return named + [name for name in _USUAL_ORDER if name not in named]


class PlacingEnv(MarketEnv):
    """An env whose policy places the arrivals, and so can be scored.

    Attributes:
        interface_class: The class that observes and decodes for this env.
        interface_options: What that class takes besides the market, the forecast and the reward.
        interface: The instance of it that is in use.
    """

    interface_class: ClassVar[type[Interface]]
    interface_options: dict[str, Any] = {}
    interface: Interface

    def attach(self, stepper: Stepper, reward: Reward) -> None:
        """From now on, play the episodes of ``stepper``, with its forecast and this reward. The spaces stay."""
        self.market = stepper.market
        self.state = stepper.state
        self.interface = self.interface_class(stepper.market, stepper.believed, reward, **self.interface_options)

    def _begin_with(self, reward: Reward, forecast: MarketLike | None, log: Log | None) -> None:
        stepper = stepper_for(self.market, 1, forecast, log)
        self.attach(stepper, extend_reward(reward, stepper.market) if log else reward)
        self._take_spaces()

    def _take_spaces(self) -> None:
        self._label["options"] = dict(self.interface_options)
        self.observation_space = self.interface.observation_space()
        self.action_space = self.interface.action_space()


class VectorEpisodes(ABC):
    """Several copies of one env."""

    copies: int
    interface: Interface  # the first copy's
    renders = False  # whether to keep the placements that a snapshot shows

    @abstractmethod
    def seed(self, i: int, rng: np.random.Generator) -> None:
        """Seed all the episodes that copy i will play."""

    @abstractmethod
    def reset(self, which: np.ndarray) -> tuple[Any, Info]:
        """Start an episode in the copies that ``which`` marks, and observe all the copies."""

    @abstractmethod
    def step_all(self, actions: Any, restart: np.ndarray) -> Step:
        """Step every copy, except that those in ``restart`` start an episode. A bad action changes nothing."""

    @abstractmethod
    def snapshot(self, i: int) -> Snapshot:
        """What there is to draw of copy i."""
