"""Cuts a policy's episodes into tasks that any worker can play."""

from typing import NamedTuple

import numpy as np

from semgym.episodes.stepper import GivenArrivals
from semgym.episodes.trace import Trace
from semgym.market.market import Market
from semgym.parallel import Arrays
from semgym.players.spec import PolicySpec


class EpisodesTask(NamedTuple):
    """Some episodes of one policy."""

    spec: PolicySpec
    market: Market
    seeds: np.ndarray  # one for each episode
    given: GivenArrivals | None = None  # real arrivals, in place of drawn ones

    def trace(self) -> Trace:
        return self.spec.player(self.market, self.seeds.item(0)).play(self.seeds, self.given)


def play(task: EpisodesTask) -> Arrays:
    return task.trace().to_arrays()


def cut_into_tasks(
    spec: PolicySpec, market: Market, seeds: np.ndarray, given: GivenArrivals | None
) -> list[EpisodesTask]:
    """Each task is large enough to outweigh sending it, and small enough to share out. Only the market sets that."""
    work = market.periods * (len(market.graph.edge_type) + 100) + market.arrivals_per_period.sum()
    size = int(np.clip(4_000_000 // work, 4, 250))
    return [EpisodesTask(spec, market, seeds[first : first + size], given) for first in range(0, len(seeds), size)]
