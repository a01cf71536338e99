"""What a vector env needs of the episodes that it runs."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from semgym.envs.interface import Info, Interface
from semgym.envs.snapshots import Snapshot

Step = tuple[Any, np.ndarray, np.ndarray, Info]  # observation, reward, terminated and info, with a row for each copy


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
    def step(self, actions: Any, restart: np.ndarray) -> Step:
        """Step every copy, except that those in ``restart`` start an episode. A bad action changes nothing."""

    @abstractmethod
    def snapshot(self, i: int) -> Snapshot:
        """What there is to draw of copy i."""
