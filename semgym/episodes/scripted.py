"""A stepper that asks an env what it would do in situations of the caller's choosing."""

from collections.abc import Sequence

import numpy as np

from semgym.episodes.recording import WatchingStepper
from semgym.episodes.situation import Situation


class ScriptedStepper(WatchingStepper):
    """Opens each period of a script in turn, whatever was placed in the period before. It plays one episode.

    Attributes:
        answers: For each period played so far, the (E,) lottery that the env gave in it.
        repairs: For each period of the script, how much of the actions had to be repaired.
        last_streams: The random streams as the latest period ended.
    """

    def follow(self, situations: Sequence[Situation], streams: Sequence[np.ndarray]) -> None:
        """Make this the script that ``start`` starts. Each situation is played with its own random streams."""
        self._script = list(zip(situations, streams))

    def start(self, which: np.ndarray | None = None) -> None:
        self.answers: list[np.ndarray] = []
        self.repairs = np.zeros(len(self._script))
        self._open_next()

    def note_repairs(self, repairs: np.ndarray) -> None:
        self.repairs[len(self.answers)] += repairs.item()

    def advance(self) -> None:
        self.answers.append(self.lotteries()[0])
        self.last_streams = self.state.streams.copy()
        self._open_next()

    def _open_next(self) -> None:
        if len(self.answers) < len(self._script):
            situation, streams = self._script[len(self.answers)]
            situation.write_to(self.state)
            self.state.streams[:] = streams
        else:
            self.state.period[:] = self.market.periods
            self.state.waiting[:] = 0
        self._period_opened()
