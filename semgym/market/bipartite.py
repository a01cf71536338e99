"""A bipartite graph as a market, in the model that the literature on online stochastic matching uses."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from semgym._internal.limits import check_limit
from semgym.market.market import Market, spread_evenly
from semgym.market.rankings import Ranking


def numbered(count: int) -> list[str]:
    """Names for vertices that a file knows only by number, counting from 1."""
    return [str(number) for number in range(1, count + 1)]


class BipartiteGraph(NamedTuple):
    """Types on one side and objects on the other. No edge is listed twice."""

    types: Sequence[str]  # their names
    objects: Sequence[str]  # their names
    edge_type: np.ndarray  # each edge's type
    edge_object: np.ndarray  # each edge's object
    weight: np.ndarray | None = None  # each edge's weight; with None, all are worth the same

    def market(self, supply: ArrayLike = 1, periods: int | None = None) -> Market:
        """As many arrivals as there are types, each of a type drawn uniformly. By default, they come one at a time."""
        types = len(self.types)
        periods = periods or types
        check_limit("types", types)
        check_limit("objects", len(self.objects))
        check_limit("ranked (type, object) pairs", len(self.edge_type))
        check_limit("periods", periods, "one for each arrival, unless --periods says otherwise")
        check_limit("cells in a table", periods * types, "periods × types; choose fewer with --periods")

        return Market(
            objects=tuple(self.objects),
            types=tuple(self.types),
            rankings=self._rankings(),
            supply=np.broadcast_to(supply, len(self.objects)),
            arrivals_per_period=spread_evenly(types, periods),
            weights=np.broadcast_to(1.0, (periods, types)),
        )

    def rewards(self) -> np.ndarray:
        """(K, X) each edge's weight, and 0 where there is no edge."""
        check_limit("cells in a table", len(self.types) * len(self.objects), "types × objects")
        table = np.zeros((len(self.types), len(self.objects)))
        table[self.edge_type, self.edge_object] = 1.0 if self.weight is None else self.weight
        return table

    def _rankings(self) -> tuple[Ranking, ...]:
        """Each type prefers its heavier edges, and ties those of equal weight."""
        weight = np.ones(len(self.edge_type)) if self.weight is None else self.weight
        edges = sorted(zip(self.edge_type.tolist(), (-weight).tolist(), self.edge_object.tolist()))

        classes: list[list[tuple[int, ...]]] = [[] for _ in self.types]
        for (k, _), tied in groupby(edges, key=lambda edge: edge[:2]):
            classes[k].append(tuple(x for _, _, x in tied))
        return tuple((*each, ()) for each in classes)
