"""What the envs share: arguments, specs, seeding and rendering."""

import os
import warnings
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec

from semgym.envs.frames import Frame, Placements
from semgym.envs.render import METADATA, RENDERERS
from semgym.envs.world import State, seed_copy
from semgym.errors import one_of
from semgym.families.arrays import Instance
from semgym.families.family import Family, load_family
from semgym.market.files import MarketLike, load_market
from semgym.market.market import Market


def _plain(value: Any) -> Any:
    if isinstance(value, Family):
        plain = value.to_plain()
        return plain if plain is value else _plain(plain)
    if isinstance(value, Instance) or (
        isinstance(value, list) and any(isinstance(each, tuple) and isinstance(each[0], Market) for each in value)
    ):
        return _plain(load_family(value))
    if isinstance(value, Market):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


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


class MarketEnv(PlainSpec, gym.Env[Any, Any]):  # type: ignore[misc]
    metadata = dict(METADATA)
    state: State
    reset_options: tuple[str, ...] = ()

    def __init__(self, market: MarketLike, n: int, render_mode: str | None) -> None:
        self.market = load_market(market, n)
        self.render_mode = render_mode and one_of(render_mode, RENDERERS, "render_mode")
        self._running = False
        self._placements = Placements()
        self._source: np.random.Generator | None = None

    def _begin(self, seed: int | None, options: Mapping[str, Any] | None) -> None:
        """Restart the streams whenever the env has a new generator, from a seed or set by hand."""
        warn_of_unused(options, self.reset_options)
        super().reset(seed=seed)
        if self._source is not self.np_random:
            self._source = self.np_random
            self._reseed(self._source)
        self._running = True
        self._placements = Placements()

    def _reseed(self, rng: np.random.Generator) -> None:
        seed_copy(self.state, 0, rng)

    def _require_running(self) -> None:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step().")

    def _frame(self) -> Frame:
        return Frame.of(self.market, self.state, 0, self.state.waiting[0], self._placements)

    def render(self) -> Any:
        return None if self.render_mode is None else RENDERERS[self.render_mode](self._frame())
