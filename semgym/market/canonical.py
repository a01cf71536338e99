"""An order of types and objects that comes from what a market holds, and not from how the market is listed.

A solver that meets a tie takes whichever choice comes first. A policy that runs its solver on the market in canonical
order therefore has the same expected results for every listing.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from semgym.market.colours import absorb, colour_of, colour_of_columns, scramble
from semgym.market.graph import Graph, assemble, rankings_of, spans
from semgym.market.market import Market
from semgym.market.rewards import Reward, edge_utility, extend_reward

# These bound the work on huge, regular markets. Objects that are still alike past them keep their listed order.
_MOST_ROUNDS = 50  # of one colour refinement
_MOST_ALIKE = 100  # objects that are singled out one at a time


class CanonicalOrder:
    """A policy's believed market in canonical order, with the maps to and from the listed order.

    Types that are alike to the policy, and have one law of stay, form a *pool*. The pool's first type stands for all
    its arrivals, and every type in the pool gets that type's lottery.
    """

    def __init__(self, believed: Market, played: Market, utility: np.ndarray, pool_by_reward: bool) -> None:
        graph = believed.graph
        forecast = _forecast_colouring(believed)
        everything = _full_colouring(forecast, believed, utility)

        self._objects = _object_order(forecast, everything)
        object_number = np.append(_inverse(self._objects), graph.objects)

        # A type's place depends on no other type. Types that aren't expected go last, so that they shift no others.
        numbered = colour_of(object_number)[graph.edge_object]
        ranking = np.add.reduceat(scramble(forecast.edges + numbered), graph.type_edges[:-1])
        ranking_and_reward = np.add.reduceat(scramble(everything.edges + numbered), graph.type_edges[:-1])
        is_unexpected = ~believed.weights.any(0)
        self._types = np.lexsort((everything.types, ranking_and_reward, forecast.types, ranking, is_unexpected))
        type_number = _inverse(self._types)

        ordered, edges = _reordered(graph, self._types, object_number)
        self.market = _relabelled(believed, ordered, self._types, self._objects)
        self.utility = utility[edges]  # (E,) over the canonical market's graph

        # For each type and each edge of the played market, the canonical one that stands for it.
        pool = _with_stays(ranking_and_reward if pool_by_reward else ranking, believed)[self._types]
        _, first_of_pool, pool_number = np.unique(pool, return_index=True, return_inverse=True)
        self._pooled_type = first_of_pool[pool_number][type_number[: len(played.types)]]
        starts = ordered.type_edges
        owner = played.graph.edge_type
        place_in_ranking = _inverse(edges)[: len(owner)] - starts[type_number[owner]]
        self._pooled_edge = starts[self._pooled_type[owner]] + place_in_ranking

        # The way back: each played type's edges, in the order that they have in the canonical market.
        self._canonical_starts = starts
        self._listed_starts = played.graph.type_edges
        self._listed_edge = _inverse(self._listed_starts[owner] + place_in_ranking)

    def of_objects(self, values: np.ndarray) -> np.ndarray:
        """(..., X) values of the listed objects, in canonical order."""
        return values.take(self._objects, -1)

    def of_types(self, values: np.ndarray) -> np.ndarray:
        """(..., K) values of the believed market's listed types, in canonical order."""
        return values.take(self._types, -1)

    def pooled(self, arrivals: np.ndarray) -> np.ndarray:
        """The played market's ``arrivals`` as masses of the canonical types, with each pool's on its first type."""
        return np.bincount(self._pooled_type, arrivals, len(self._types))

    def listed_lottery(self, lottery: np.ndarray) -> np.ndarray:
        """The played market's lottery, from a lottery over the canonical market's edges."""
        return lottery.take(self._pooled_edge)

    def share_out(self, counts: np.ndarray, pooled: np.ndarray) -> np.ndarray:
        """The played market's lottery that places the ``pooled`` arrivals on canonical edges in these ``counts``."""
        return self.listed_lottery(self.market.graph.shares(counts, pooled))

    def pooled_types(self, types: np.ndarray | int) -> Any:
        """The canonical type that stands for each of the played market's ``types``."""
        return self._pooled_type.take(types)

    def listed_edges(self, types: np.ndarray | int, edges: np.ndarray) -> np.ndarray:
        """The played market's edges, for arrivals of its ``types`` who are placed along these canonical ``edges``."""
        place_in_ranking = edges - self._canonical_starts[self.pooled_types(types)]
        return self._listed_edge[self._listed_starts.take(types) + place_in_ranking]


def canonical_order(believed: Market, played: Market, reward: Reward, pool_by_reward: bool = True) -> CanonicalOrder:
    """The order for a policy. Evaluation makes a policy several times for one market, so the latest orders are kept.

    Args:
        believed: The market as the policy's forecast has it.
        played: The real market, whose types are ``believed``'s first. It gives only the numbers of the edges.
        reward: What placements are worth.
        pool_by_reward: Whether a pool's types must share their rewards as well as their ranking.
    """
    utility = edge_utility(believed, extend_reward(reward, believed))
    return _cached_order(_ByIdentity(believed), _ByIdentity(played), utility.tobytes(), pool_by_reward)


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    """A market as a cache's key. Comparing two markets' content would take as long as ordering one."""

    market: Market

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and self.market is other.market

    def __hash__(self) -> int:
        return id(self.market)


@lru_cache(maxsize=4)
def _cached_order(believed: _ByIdentity, played: _ByIdentity, utility: bytes, pool_by_reward: bool) -> CanonicalOrder:
    return CanonicalOrder(believed.market, played.market, np.frombuffer(utility), pool_by_reward)


class _Colouring(NamedTuple):
    """What is known of a market, as colours."""

    types: np.ndarray  # (K,)
    objects: np.ndarray  # (X+1,) with the outside option last
    edges: np.ndarray  # (E,)
    links: np.ndarray  # the edges of the types that can arrive; no other type bears on an object's colour
    link_type: np.ndarray  # each link's type
    link_object: np.ndarray  # each link's object

    def refine(self, objects: np.ndarray) -> np.ndarray:
        """The objects' colours, once passing them through the types tells no more objects apart."""
        links = self.edges[self.links]
        for _ in range(_MOST_ROUNDS):
            distinct = len(np.unique(objects))
            types = absorb(self.types, self.link_type, objects[self.link_object] + links)
            objects = absorb(objects, self.link_object, types[self.link_type] + links)
            if len(np.unique(objects)) in (distinct, len(objects)):
                break
        return objects

    def single_out(self, objects: np.ndarray, x: int) -> np.ndarray:
        """The refined colours, once object x has been given a colour of its own."""
        return self.refine(np.where(np.arange(len(objects)) == x, scramble(objects), objects))


def _forecast_colouring(believed: Market) -> _Colouring:
    """The rankings, the expected arrivals and the units."""
    graph = believed.graph
    is_expected = believed.weights.max(0) > 0
    links = np.flatnonzero(is_expected[graph.edge_type])
    rank_colours = scramble(colour_of(np.arange(graph.objects + 1)))
    return _Colouring(
        types=colour_of_columns(believed.weights),
        objects=_unit_colours(believed),
        edges=rank_colours[graph.edge_rank],
        links=links,
        link_type=graph.edge_type[links],
        link_object=graph.edge_object[links],
    )


def _full_colouring(forecast: _Colouring, believed: Market, utility: np.ndarray) -> _Colouring:
    """All that a policy is told: the forecast, and also the stays and the rewards."""
    with_stays = _with_stays(forecast.types, believed)
    return forecast._replace(
        types=with_stays + scramble(with_stays),
        objects=scramble(forecast.objects) + forecast.objects,
        edges=scramble(forecast.edges + colour_of(utility)),
    )


def _with_stays(colours: np.ndarray, market: Market) -> np.ndarray:
    """New colours for a market's types, which also tell their laws of stay apart."""
    if not market.dynamics.has_stays:
        return colours.copy()
    return scramble(colours) + colour_of_columns(market.dynamics.hazards.T)


def _unit_colours(market: Market) -> np.ndarray:
    """(X+1,) colours for the supply and inflow. Only the amounts' order counts, so every replica has the same."""
    units = np.vstack([market.supply, market.dynamics.inflow])
    colours = colour_of_columns(np.searchsorted(np.unique(units), units))
    return np.append(colours, np.uint64(0))


def _object_order(forecast: _Colouring, everything: _Colouring) -> np.ndarray:
    """The objects by what the forecast says of them, and by everything else only where that leaves them alike."""
    first = forecast.refine(forecast.objects)
    second = _all_apart(everything) if len(_alike(first)) else first
    return np.lexsort((second[:-1], first[:-1]))


def _all_apart(colouring: _Colouring) -> np.ndarray:
    """A colour of its own for each object. The listing chooses only among objects that play the same part."""
    colours = colouring.refine(colouring.objects)

    # Objects with the very same links can swap places without changing the market, so any numbering of them will do.
    links = colour_of(colouring.link_type) + colouring.edges[colouring.links]
    colours = colouring.refine(colours + colour_of(_earlier_equals(absorb(colours, colouring.link_object, links))))
    if len(_alike(colours)) > _MOST_ALIKE:
        return colours

    # Refinement can't tell a ring of six objects from two rings of three, until one of the objects is singled out.
    outcomes = np.zeros_like(colours)
    for x in _alike(colours):
        outcomes[x] = colouring.single_out(colours, x).sum()
    colours = colours + outcomes

    while len(alike := _alike(colours)):
        colours = colouring.single_out(colours, alike[colours[alike].argmin()])
    return colours


def _alike(colours: np.ndarray) -> np.ndarray:
    """The positions whose colour occurs more than once."""
    _, group, sizes = np.unique(colours, return_inverse=True, return_counts=True)
    return np.flatnonzero(sizes[group] > 1)


def _earlier_equals(colours: np.ndarray) -> np.ndarray:
    """How many earlier positions have each position's colour."""
    order = np.argsort(colours, kind="stable")
    return _inverse(order) - np.searchsorted(colours[order], colours)


def _inverse(order: np.ndarray) -> np.ndarray:
    """Each item's position in ``order``."""
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


def _reordered(graph: Graph, types: np.ndarray, object_number: np.ndarray) -> tuple[Graph, np.ndarray]:
    """The graph with its types in this order and its objects renumbered, and the old number of each of its edges."""
    classes_per_type = np.diff(graph.first_class)[types]
    classes = spans(graph.first_class[types], classes_per_type)
    edge_object = object_number[graph.edge_object]
    edges = np.argsort(_inverse(classes)[graph.edge_class] * len(object_number) + edge_object)
    return assemble(graph.objects, classes_per_type, np.diff(graph.first_edge)[classes], edge_object[edges]), edges


def _relabelled(market: Market, graph: Graph, types: np.ndarray, objects: np.ndarray) -> Market:
    """The same market, listed in these orders. ``graph`` is in those orders already."""
    relabelled = replace(
        market,
        objects=tuple(market.objects[x] for x in objects.tolist()),
        types=tuple(market.types[k] for k in types.tolist()),
        rankings=rankings_of(graph),
        supply=market.supply[objects],
        weights=market.weights[:, types],
        inflow=None if market.inflow is None else market.inflow[:, objects],
        stays=None if market.stays is None else tuple(market.stays[k] for k in types.tolist()),
    )
    vars(relabelled)["graph"] = graph  # building it again would take longer than finding the order
    return relabelled
