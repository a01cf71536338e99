"""A trained price network, as a saved agent holds it. ``semgym.networks.design`` describes the computation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from semgym.envs.outlook import Outlook
from semgym.errors import InputError
from semgym.market.graph import Graph, graph_from_ranks
from semgym.market.market import Market
from semgym.networks.adjustment import adjusted_prices
from semgym.networks.base import Network
from semgym.networks.design import Weights, weight_shapes

SAME_PRICE = 1e-5  # single precision can't tell smaller differences from the order of a sum


@dataclass(frozen=True, eq=False)
class PriceNetwork(Network):
    weights: Weights = field(repr=False)  # of every layer
    greedy: bool  # whether its channels are each type's best classes, or all that the type accepts
    reluctance: float = 0.0  # see ``Network``

    kind = "prices"
    format = 2
    fits_any_market = True

    @cached_property
    def _kernel_weights(self) -> Weights:
        return Weights(*(np.array(each, np.float32, order="C") for each in self.weights))

    def prices(self, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook) -> np.ndarray:
        """(X,) prices on the scale of ``gains``, from ``scaled_gains``. ``supply`` is a float array."""
        return adjusted_prices(self._kernel_weights, self.greedy, graph, gains, supply, outlook)

    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        if not isinstance(observation, Mapping) or "ranks" not in observation:
            raise InputError(f"this agent reads {env_id}'s Dict observation.")

        masks = np.asarray(observation["action_mask"] if action_masks is None else action_masks) > 0
        if masks.ndim == 1:
            return np.array(self._choose(observation, masks))

        # The network runs only for the arrivals who have a choice.
        actions = masks.argmax(1)
        for i in np.flatnonzero(masks.sum(1) > 1):
            actions[i] = self._choose({key: rows[i] for key, rows in observation.items()}, masks[i])
        return actions

    def _choose(self, observation: Mapping[str, np.ndarray], mask: np.ndarray) -> int:
        """The first of the actions that score best."""
        scores = self.scores(observation, mask)
        return int(np.argmax(scores >= scores.max() - SAME_PRICE))

    def scores(self, seen: Mapping[str, np.ndarray], mask: np.ndarray) -> np.ndarray:
        """(X+1,) for one observation of Graph-v0: the arrival's gain from each allowed choice, less its price."""
        graph = graph_from_ranks(np.array(seen["ranks"], np.int64, order="C"))
        gains, _ = scaled_gains(graph, seen["rewards"][graph.edge_type, graph.edge_object].astype(float))
        outlook = Outlook(
            *(np.array(seen[key], float, order="C") for key in ("forecast", "inflow", "in_use", "summary"))
        )
        prices = self.prices(graph, gains, np.array(seen["supply"], float), outlook)

        her_type = seen["arrival"].argmax()
        her_edges = graph.edge_type == her_type
        scores = -np.append(prices, 0.0)  # the outside option is free
        scores[graph.edge_object[her_edges]] += gains[her_edges]

        ranks = np.where(mask, seen["ranks"][her_type], np.inf)
        is_violation = ranks > ranks.min()
        scores -= self.reluctance * is_violation
        return np.where(mask, scores, -np.inf)

    def settings(self) -> dict[str, Any]:
        return {"network": self.kind, "channels": "greedy" if self.greedy else "free", "reluctance": self.reluctance}

    def arrays(self) -> dict[str, np.ndarray]:
        return self.weights._asdict()

    @classmethod
    def restore(cls, metadata: dict[str, Any], arrays: dict[str, np.ndarray], market: Market | None) -> Self:
        shapes = weight_shapes(width=arrays["start"].shape[-1], rounds=len(arrays["offer"]))
        if any(arrays[name].shape != shape or not np.isfinite(arrays[name]).all() for name, shape in shapes.items()):
            raise InputError("its layers don't fit together, or hold NaN")

        return cls(
            weights=Weights(**{name: arrays[name] for name in shapes}),
            greedy=metadata["channels"] == "greedy",
            reluctance=float(metadata.get("reluctance", 0)),
        )


def scaled_gains(graph: Graph, utility: np.ndarray) -> tuple[np.ndarray, float]:
    """(E,) each edge's reward over its type's outside option, divided by the largest such gain; and that divisor."""
    outside_edges = graph.type_edges[1:] - 1
    gains = utility - utility[outside_edges][graph.edge_type]
    scale = float(np.abs(gains).max()) or 1.0
    return gains / scale, scale
