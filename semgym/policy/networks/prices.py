"""A trained price network, as a saved agent holds it. ``semgym.policy.networks.design`` describes the computation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from semgym.envs.outlook import Outlook
from semgym.envs.staged_interface import observed_horizon
from semgym.errors import InputError
from semgym.market.graph import Graph, graph_from_ranks
from semgym.market.market import Market
from semgym.planning.exchange import SAME_PRICE
from semgym.planning.horizon import Horizon
from semgym.policy.networks.adjustment import adjusted_prices
from semgym.policy.networks.base import Network
from semgym.policy.networks.design import LAW_HINTS, PairWeights, Weights, weight_shapes
from semgym.policy.networks.hints import Hinter, Hints

_MOST_KEPT_CELLS = 100_000  # in the ranks of a market whose graph is kept from one observation to the next


@dataclass(frozen=True, eq=False)
class PriceNetwork(Network):
    weights: Weights = field(repr=False)  # of every layer that prices objects
    greedy: bool  # whether its channels are each type's best classes, or all that the type accepts
    penalty: float = 0.0  # see ``Network``
    pair_weights: PairWeights | None = field(default=None, repr=False)  # None if it reads no hints, as in format 2

    kind = "prices"
    fits_any_market = True

    @property
    def reads_hints(self) -> bool:
        return self.pair_weights is not None

    @property
    def format(self) -> int:
        return 3 if self.reads_hints else 2

    @cached_property
    def _kernel_weights(self) -> Weights:
        return Weights(*(np.array(each, np.float32, order="C") for each in self.weights))

    def _adjust(
        self, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook, hints: Hints | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if hints is None:
            tables = np.zeros((graph.objects, 0), np.float32), np.zeros((graph.types, 0), np.float32)
        else:
            tables = hints.object_hints, hints.type_hints
        return adjusted_prices(self._kernel_weights, self.greedy, graph, gains, supply, outlook, *tables)

    def prices(
        self, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook, hints: Hints | None = None
    ) -> np.ndarray:
        """(X,) prices on the scale of ``gains``, from ``scaled_gains``. ``supply`` is a float array."""
        if self.reads_hints and hints is None:
            hints = Hinter(graph, gains, self.greedy).hints(supply, outlook)
        return self._adjust(graph, gains, supply, outlook, hints)[0]

    def corrections(
        self, graph: Graph, gains: np.ndarray, supply: np.ndarray, outlook: Outlook, hints: Hints
    ) -> np.ndarray:
        """(E,) what the network adds to the planned price of each edge, where ``hints`` has a plan for stays."""
        assert self.pair_weights is not None
        of_object, of_pair, output = self.pair_weights
        _, states = self._adjust(graph, gains, supply, outlook, hints)

        edges = np.flatnonzero(graph.edge_object < graph.objects)
        types = graph.edge_type[edges]
        objects = graph.edge_object[edges]
        pair_facts = np.column_stack(
            [hints.type_hints[types, :LAW_HINTS], np.tanh(hints.planned_prices[types, objects])]
        )
        hidden = _affine(states, of_object)[objects] + _affine(pair_facts, of_pair)

        corrections = np.zeros(len(gains))
        corrections[edges] = hints.leeway[types, objects] * _affine(np.maximum(hidden, 0), output)[:, 0]
        return corrections

    def act(self, observation: Any, env_id: str, action_masks: np.ndarray | None) -> np.ndarray:
        if not isinstance(observation, Mapping) or "ranks" not in observation:
            raise InputError(
                f"this agent reads {env_id}'s Dict observation, and was given something else. Pass the observation as "
                "that env returns it."
            )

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
        """(X+1,) for one observation of a graph env: the arrival's gain from each allowed choice, less its price."""
        hinter = _observed_hinter(seen, self.greedy)
        graph = hinter.graph
        supply = np.array(seen["supply"], float)
        outlook = _observed_outlook(seen)
        state = graph, hinter.gains, supply, outlook
        hints = hinter.hints(supply, outlook, _horizon_to_plan(seen)) if self.reads_hints else None

        her_type = seen["arrival"].argmax()
        her_edges = graph.edge_type == her_type
        worth = hinter.gains
        if hints and _shows_stays(seen):
            prices = hints.planned_prices[her_type]
            worth = worth - self.corrections(*state, hints)
        else:
            prices = self.prices(*state, hints)
        scores = -np.append(prices, 0.0)  # the outside option is free
        scores[graph.edge_object[her_edges]] += worth[her_edges]

        ranks = np.where(mask, seen["ranks"][her_type], np.inf)
        is_violation = ranks > ranks.min()
        scores -= self.penalty * is_violation
        return np.where(mask, scores, -np.inf)

    def settings(self) -> dict[str, Any]:
        return {"network": self.kind, "channels": "greedy" if self.greedy else "free", "reluctance": self.penalty}

    def arrays(self) -> dict[str, np.ndarray]:
        return self.weights._asdict() | (self.pair_weights._asdict() if self.pair_weights else {})

    @classmethod
    def restore(cls, metadata: dict[str, Any], arrays: dict[str, np.ndarray], market: Market | None) -> Self:
        reads_hints = metadata["format"] >= 3
        shapes = weight_shapes(arrays["start"].shape[-1], len(arrays["offer"]), reads_hints)
        if any(arrays[name].shape != shape or not np.isfinite(arrays[name]).all() for name, shape in shapes.items()):
            raise InputError("its layers don't fit together, or hold NaN")

        return cls(
            weights=Weights(*(arrays[name] for name in Weights._fields)),
            greedy=metadata["channels"] == "greedy",
            penalty=float(metadata.get("reluctance", 0)),
            pair_weights=PairWeights(*(arrays[name] for name in PairWeights._fields)) if reads_hints else None,
        )


def _affine(inputs: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return inputs @ matrix[:-1] + matrix[-1]


def scaled_gains(graph: Graph, utility: np.ndarray) -> tuple[np.ndarray, float]:
    """(E,) each edge's reward over its type's outside option, divided by the largest such gain; and that divisor."""
    outside_edges = graph.type_edges[1:] - 1
    gains = utility - utility[outside_edges][graph.edge_type]
    scale = float(np.abs(gains).max()) or 1.0
    return gains / scale, scale


def observed_hints(seen: Mapping[str, np.ndarray], greedy: bool) -> Hints:
    """The hints for one observation of a graph env."""
    supply = np.array(seen["supply"], float)
    return _observed_hinter(seen, greedy).hints(supply, _observed_outlook(seen), _horizon_to_plan(seen))


def _horizon_to_plan(seen: Mapping[str, np.ndarray]) -> Horizon | None:
    """Only Graph-v1 shows enough for a plan."""
    return observed_horizon(seen).with_waiting(seen["waiting"]) if _shows_stays(seen) else None


def _shows_stays(seen: Mapping[str, np.ndarray]) -> bool:
    _, turnover = seen["summary"]
    return "staying" in seen and turnover > 0


def _observed_outlook(seen: Mapping[str, np.ndarray]) -> Outlook:
    return Outlook(*(np.array(seen[key], float, order="C") for key in ("forecast", "inflow", "in_use", "summary")))


def _observed_hinter(seen: Mapping[str, np.ndarray], greedy: bool) -> Hinter:
    tables = np.array([seen["ranks"], seen["rewards"]], np.float32)
    make = _hinter_of if tables[0].size <= _MOST_KEPT_CELLS else _hinter_of.__wrapped__
    return make(tables.tobytes(), tables.shape, greedy)


@lru_cache(maxsize=64)
def _hinter_of(tables: bytes, shape: tuple[int, ...], greedy: bool) -> Hinter:
    ranks, rewards = np.frombuffer(tables, np.float32).reshape(shape)
    graph = graph_from_ranks(ranks.astype(np.int64))
    gains, _ = scaled_gains(graph, rewards[graph.edge_type, graph.edge_object].astype(float))
    return Hinter(graph, gains, greedy)
