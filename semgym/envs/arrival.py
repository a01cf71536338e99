"""Envs in which one step places one arrival."""

from typing import Any

import numpy as np

from semgym.envs.actions import checked_action, checked_choices
from semgym.envs.base import PlacingEnv
from semgym.envs.batch import Step
from semgym.envs.frames import Frame, Placements
from semgym.envs.interface import ArrivalInterface, copy_of, rows_of
from semgym.episodes.queue import NOBODY, call_next_in_all, line_up, new_queue, serve_all
from semgym.episodes.stepper import Stepper
from semgym.market.files import MarketLike
from semgym.market.rewards import Reward

_ONLY = slice(0, 1)  # the rows of a batch of one


def batch_step(observation: Any, masks: np.ndarray, types: np.ndarray, outcomes: np.ndarray) -> Step:
    """What a vector env returns, from the next arrivals' masks and types and the outcomes of the last ones."""
    info = {
        "action_mask": masks,
        "type": types,
        "cost": outcomes["cost"].copy(),
        "repaired": outcomes["repaired"].copy(),
    }
    return observation, outcomes["reward"].copy(), outcomes["terminated"].copy(), info


class ArrivalEpisode:
    """Plays a stepper's single episode one arrival at a time. What came of a step is in ``queue.outcome``."""

    renders = False  # whether to keep the placements that a frame shows

    def __init__(self, stepper: Stepper, interface: ArrivalInterface) -> None:
        self.stepper = stepper
        self.interface = interface
        self.queue = new_queue(interface.offers, interface.greedy, 1)
        self._action = np.zeros(1, np.int64)
        self._placements = Placements()
        self._shown = None

    def start(self) -> None:
        self._placements = Placements()
        self._start()

    def serve(self, action: int) -> None:
        """Place the arrival whose turn it is, and call the next."""
        self._action[0] = action
        if not self.renders:
            return self._serve()

        served = self.queue.current.item(0)
        self._serve()
        given = self.queue.outcome["given"].item(0)
        self._placements = self._placements.then_one(served, given, self.interface.graph.objects)

    def shown(self) -> Any:
        """The observation as a batch of one, in arrays that the next step may overwrite."""
        if self._shown is None:
            self._shown = self.interface.observe(self.stepper.state, self.queue, _ONLY)
        return self._shown

    def observation(self) -> Any:
        """The observation, in new arrays."""
        return copy_of(rows_of(self.shown(), 0))

    def mask(self) -> np.ndarray:
        return self.interface.masks(self.queue, _ONLY).flatten()

    def frame(self) -> Frame:
        return Frame.of(self.stepper.market, self.stepper.state, 0, self._placements, self.queue.current.item(0))

    def _start(self) -> None:
        self.stepper.start()
        self.queue.outcome[:] = 0
        self._open_period()
        self._call_next()

    def _serve(self) -> None:
        queue = self.queue
        choices = np.ascontiguousarray(self.interface.decode(self._action), np.int64)
        serve_all(self.interface.graph, self.stepper.state, queue, choices)
        if self.stepper.watches_periods:
            self.stepper.note_repairs(queue.outcome["repaired"])

        self._call_next()
        queue.outcome["terminated"] = queue.current.item(0) == NOBODY

    def _open_period(self) -> None:
        line_up(self.stepper.state, self.queue)
        self.interface.open_period(self.stepper.state)

    def _call_next(self) -> None:
        while self.queue.behind.item(0) == 0 and self.stepper.running:
            self.stepper.advance()
            self._open_period()
        call_next_in_all(self.stepper.state, self.queue)
        self._shown = None


class ArrivalEnv(PlacingEnv):
    """An env in which one step places one arrival. A subclass names its ``interface_class``.

    Args:
        market: A scenario's name, a path, a mapping or a ``Market``.
        n: Multiplies the market's arrivals and supply.
        reward: ``"rank"``, ``"placement"`` or a K × X table of utilities.
        greedy: Whether an arrival may be given only her best class in stock.
        render_mode: ``"ansi"`` or ``"rgb_array"``.
    """

    interface: ArrivalInterface

    def __init__(
        self,
        market: MarketLike = "two-homes",
        n: int = 1,
        reward: Reward = "rank",
        greedy: bool = True,
        render_mode: str | None = None,
    ) -> None:
        super().__init__(market, n, render_mode)
        self.interface_options = {"greedy": bool(greedy)}
        self.attach(Stepper(self.market), reward)
        self._take_spaces()

    def attach(self, stepper: Stepper, reward: Reward) -> None:
        super().attach(stepper, reward)
        self.greedy = self.interface.greedy
        self._episode = self._new_episode(stepper)
        self._episode.renders = self.render_mode is not None

    def _new_episode(self, stepper: Stepper) -> ArrivalEpisode:
        return ArrivalEpisode(stepper, self.interface)

    def _reseed(self, rng: np.random.Generator) -> None:
        self._episode.stepper.seed(0, rng)

    def _frame(self) -> Frame:
        return self._episode.frame()

    def action_masks(self) -> np.ndarray:
        """Which actions are allowed now, as sb3-contrib's MaskablePPO asks."""
        return self._episode.mask().astype(bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        self._begin(seed, options)
        self._episode.start()
        return self._episode.observation(), self._info(0.0, False)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        self._require_running()
        episode = self._episode
        last_action = episode.interface.last_action
        if not (isinstance(action, (int, np.integer)) and 0 <= action <= last_action):
            action = checked_choices(checked_action(action, ())[None], 1, last_action)[0]

        episode.serve(action)
        _, reward, cost, repaired, terminated = episode.queue.outcome.item(0)
        self._running = not terminated
        return episode.observation(), reward, terminated, False, self._info(cost, repaired)

    def _info(self, cost: float, repaired: bool) -> dict[str, Any]:
        return {
            "action_mask": self._episode.mask(),
            "type": self._episode.queue.current[0],
            "cost": np.float64(cost),
            "repaired": np.True_ if repaired else np.False_,
        }
