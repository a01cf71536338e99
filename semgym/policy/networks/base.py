"""What a saved agent needs of its network."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from semgym.market.market import Market


class Network(ABC):
    """A deterministic map from an env's observations to its actions, stored as plain arrays."""

    kind: ClassVar[str]  # the network's name in a saved agent
    fits_any_market: ClassVar[bool] = False  # if not, it plays only the market that it trained on
    penalty: float  # taken off the score of any choice but the best class in stock

    @property
    @abstractmethod
    def format(self) -> int:
        """The oldest saved-agent format that can hold this network."""

    @abstractmethod
    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        """The action for one observation, or a batch of them for a batch."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """What goes into the saved agent's metadata."""

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """The weights that the saved agent stores, by name."""

    @classmethod
    @abstractmethod
    def restore(cls, metadata: dict[str, Any], arrays: dict[str, np.ndarray], market: Market | None) -> Self:
        """Rebuild the network from a saved agent, or raise ``InputError`` with what is wrong."""
