"""What there is to draw of one episode."""

from typing import NamedTuple

import numpy as np

from semgym.episodes.state import State
from semgym.market.market import Market


class Placements(NamedTuple):
    """An episode's placements so far. Only an env that renders keeps them."""

    latest: tuple[tuple[int, int, int], ...] = ()  # the last step's (type, object, count); object X is nothing
    placed: int = 0  # in the whole episode
    unplaced: int = 0

    def then(self, assignment: np.ndarray) -> "Placements":
        """After a step with these (K, X+1) counts."""
        latest = tuple((k, x, int(assignment[k, x])) for k, x in np.argwhere(assignment).tolist())
        unplaced = int(assignment[:, -1].sum())
        return Placements(latest, self.placed + int(assignment.sum()) - unplaced, self.unplaced + unplaced)

    def then_one(self, k: int, given: int, objects: int) -> "Placements":
        """After one arrival of type k was given an object, or the outside option. A type of -1 is nobody."""
        if k < 0:
            return self
        return Placements(((k, given, 1),), self.placed + (given < objects), self.unplaced + (given == objects))


class Snapshot(NamedTuple):
    """One moment of an episode."""

    market: Market
    period: int
    waiting: np.ndarray  # (K,) the arrivals who aren't placed yet
    supply: np.ndarray  # (X,) the units that are free
    in_use: np.ndarray | None  # (X,) where the market has stays
    placements: Placements
    serving: int  # the type of the arrival whose turn it is, or -1

    @classmethod
    def of(cls, market: Market, state: State, i: int, placements: Placements, serving: int = -1) -> "Snapshot":
        """Episode i of ``state``. The arrival who is being served has left its queue, but is shown as waiting."""
        waiting = state.waiting[i] + (np.arange(len(market.types)) == serving)
        in_use = state.units[i] - state.supply[i] if market.dynamics.has_stays else None
        return cls(market, state.period.item(i), waiting, state.supply[i], in_use, placements, serving)
