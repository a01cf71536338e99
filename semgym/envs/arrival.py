"""Envs in which one step places one arrival."""

from typing import Any

import numpy as np

from semgym.envs.base import PlacingEnv
from semgym.envs.driver import ArrivalDriver
from semgym.envs.interface import ArrivalInterface, checked_action, checked_choices
from semgym.envs.render import Snapshot
from semgym.market.files import MarketLike
from semgym.market.log import Log
from semgym.market.rewards import Reward
from semgym.simulator.stepper import Stepper


class ArrivalEnv(PlacingEnv):
    """An env in which one step places one arrival. A subclass names its ``interface_class``.

    Args:
        market: A scenario's name, a path, a mapping or a ``Market``.
        n: Multiplies the market's arrivals and supply.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether an arrival may be given only her best class in stock.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
        forecast: The market whose arrivals the observations expect, or ``"none"``. The default is ``market``.
        log: A ``Log`` of real arrivals, which every episode replays.
    """

    interface: ArrivalInterface

    def __init__(
        self,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        greedy: bool = True,
        render_mode: str | None = None,
        forecast: MarketLike | None = None,
        log: Log | None = None,
    ) -> None:
        super().__init__(market, n, render_mode)
        self.interface_options = {"greedy": bool(greedy)}
        self._begin_with(reward, forecast, log)

    def attach(self, stepper: Stepper, reward: Reward) -> None:
        super().attach(stepper, reward)
        self.greedy = self.interface.greedy
        self._driver = self._new_driver(stepper)
        self._driver.renders = self.render_mode is not None

    def _new_driver(self, stepper: Stepper) -> ArrivalDriver:
        return ArrivalDriver(self.interface, stepper.state, stepper)

    def _reseed(self, rng: np.random.Generator) -> None:
        self._driver.seed(0, rng)

    def _snapshot(self) -> Snapshot:
        return self._driver.snapshot(0)

    def action_masks(self) -> np.ndarray:
        """Which actions are allowed now, as sb3-contrib's MaskablePPO asks."""
        return self._driver.mask().astype(bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        self._driver.start()
        return self._driver.observation(), self._info(0.0, False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_running()
        driver = self._driver
        last_action = driver.interface.last_action
        if not (isinstance(action, (int, np.integer)) and 0 <= action <= last_action):
            action = checked_choices(checked_action(action, ())[None], 1, last_action)[0]

        driver.actions[0] = action
        driver.step(driver.actions)
        _, reward, cost, repaired, terminated = driver.queue.outcome.item(0)
        self._running = not terminated
        return driver.observation(), reward, terminated, False, self._info(cost, repaired)

    def _info(self, cost: float, repaired: bool) -> dict[str, Any]:
        return {
            "action_mask": self._driver.mask(),
            "type": self._driver.queue.current[0],
            "cost": np.float64(cost),
            "repaired": np.True_ if repaired else np.False_,
        }
