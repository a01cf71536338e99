"""Checks that a policy met the very episodes that the stored baselines did."""

import hashlib

import numpy as np

from semgym.errors import InputError
from semgym.evaluation.evaluate import Evaluation
from semgym.market.rewards import edge_utility

_BYTES = 6  # so that a float holds the checksum exactly, like every other stored measure


def checksum(result: Evaluation) -> float:
    """A digest of the market's edges and rewards, and of each episode's arrivals, stays and inflow."""
    market = result.market
    graph = market.graph
    rewards = np.rint(edge_utility(market, result.spec.reward) * 1e6)
    parts = [graph.first_edge, graph.edge_object, market.supply, rewards]

    for trace in result.traces:
        # Which edge an arrival took is the policy's doing, so only her type counts.
        episode, period, edge, count = trace.placed.T
        cells = (episode * market.periods + period) * graph.types + graph.edge_type[edge]
        distinct, cell_of_row = np.unique(cells, return_inverse=True)
        parts += [distinct, np.bincount(cell_of_row, count, len(distinct)), trace.inflow]
        if trace.lengths is not None:
            parts.append(trace.lengths)

    digest = hashlib.blake2b(digest_size=_BYTES)
    for part in parts:
        digest.update(part.astype("<i8").tobytes())
    return float(int.from_bytes(digest.digest()))


def require_same_episodes(result: Evaluation, stored: float, track: str, number: int) -> None:
    if checksum(result) != stored:
        raise InputError(
            f"the episodes that {result.spec.name} met on market {number} of the track {track} aren't those that the "
            "baselines played, so the scores can't be paired. Either the policy's env changes the arrivals or the "
            f"rewards, or NumPy {np.__version__} draws other numbers from a seed than NumPy 2.0 to 2.4 do."
        )
