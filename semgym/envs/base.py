"""What the single envs share: arguments, seeding and rendering."""

from typing import Any

import gymnasium as gym
import numpy as np

from semgym.envs.render import METADATA, RENDERERS
from semgym.envs.world import State, seed_copy
from semgym.errors import one_of
from semgym.market.files import MarketLike, load_market


class MarketEnv(gym.Env[Any, Any]):
    metadata = dict(METADATA)
    state: State

    def __init__(self, market: MarketLike, n: int, render_mode: str | None) -> None:
        self.market = load_market(market, n)
        self.render_mode = render_mode and one_of(render_mode, RENDERERS, "render_mode")
        self._running = False
        self._source: np.random.Generator | None = None

    def _seed(self, seed: int | None) -> None:
        """Restart the streams whenever the env has a new generator, from a seed or set by hand."""
        super().reset(seed=seed)
        if self._source is not self.np_random:
            self._source = self.np_random
            seed_copy(self.state, 0, self._source)
        self._running = True

    def _require_running(self) -> None:
        if not self._running:
            raise gym.error.ResetNeeded("no episode is running: call reset() before step().")

    def _waiting(self) -> np.ndarray:
        return self.state.waiting[0]

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        draw = RENDERERS[self.render_mode]
        return draw(self.market, int(self.state.period[0]), self._waiting(), self.state.supply[0])
