"""What there is to draw of one episode."""

from typing import NamedTuple

import numpy as np

from semgym.envs.world import State
from semgym.market.market import Market


class Placements(NamedTuple):
    """An episode's placements so far. Only an env that renders keeps them."""

    latest: tuple[tuple[int, int, int], ...] = ()  # the last step's (type, object, count); object X is nothing
    placed: int = 0
    unplaced: int = 0

    def then(self, assignment: np.ndarray) -> "Placements":
        """After a step with these (K, X+1) counts."""
        latest = tuple((k, x, int(assignment[k, x])) for k, x in np.argwhere(assignment).tolist())
        unplaced = int(assignment[:, -1].sum())
        return Placements(latest, self.placed + int(assignment.sum()) - unplaced, self.unplaced + unplaced)


class Frame(NamedTuple):
    market: Market
    period: int
    waiting: np.ndarray
    supply: np.ndarray
    in_use: np.ndarray | None  # where the market has stays
    placements: Placements
    serving: int  # the type of the one whose turn it is, or -1

    @classmethod
    def of(
        cls, market: Market, state: State, i: int, waiting: np.ndarray, placements: Placements, serving: int = -1
    ) -> "Frame":
        in_use = state.occupancy.units[i] - state.supply[i] if market.dynamics.has_stays else None
        return cls(market, state.period.item(i), waiting, state.supply[i], in_use, placements, serving)
