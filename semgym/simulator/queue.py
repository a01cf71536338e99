"""Serves a period's arrivals one by one, in random order, in each of a batch of episodes.

The kernels read dense rows rather than the sparse graph. A step writes X numbers anyway, and loops of one fixed length
spare the processor a mispredicted branch for each arrival. Unsigned indices spare it the test for a negative one.
"""

from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import direct, inline_kernel, lean_kernel
from semgym._internal.streams import pick
from semgym.market.graph import Graph
from semgym.market.market import Market
from semgym.simulator.state import DRAWS, State, stream_of

NOBODY = -1  # in place of a type. As an index it gives the last row of a table, which describes nobody.

# What an object is to a type.
_OFFER = np.dtype([("rank", float), ("reward", float)])

# What came of one step: the object given, its reward, whether the arrival preferred something in stock, whether the
# action had to be replaced, and whether the episode is over.
OUTCOME = np.dtype(
    [("given", np.int64), ("reward", float), ("cost", float), ("repaired", bool), ("terminated", bool)], align=True
)


class Queue(NamedTuple):
    """The arrival whose turn it is in each episode, and what she may be given."""

    offers: np.ndarray  # (K+1, X+1) from ``offer_table``
    greedy: bool  # whether she must be given her best class in stock
    behind: np.ndarray  # (B,) how many wait behind her
    current: np.ndarray  # (B,) her type, or NOBODY
    best: np.ndarray  # (B,) the first object of her best class in stock
    mask: np.ndarray  # (B, X+1) int8, 1 for what she may be given
    outcome: np.ndarray  # (B,) of the last step, as OUTCOME


def offer_table(market: Market, utility: np.ndarray) -> np.ndarray:
    """(K+1, X+1) each object's rank and reward for each type, from the (E,) ``utility``."""
    types, columns = market.ranks.shape
    offers = np.zeros((types + 1, columns), _OFFER)
    offers["rank"][:types] = market.ranks
    offers["reward"][:types] = market.graph.dense(utility)
    offers["rank"][NOBODY, :-1] = columns  # so that only the outside option is allowed
    return offers


def new_queue(offers: np.ndarray, greedy: bool, copies: int) -> Queue:
    return Queue(
        offers,
        greedy,
        behind=np.zeros(copies, np.int64),
        current=np.full(copies, NOBODY),
        best=np.zeros(copies, np.int64),
        mask=np.zeros((copies, offers.shape[1]), np.int8),
        outcome=np.zeros(copies, OUTCOME),
    )


def line_up(state: State, queue: Queue) -> None:
    """Put a new period's arrivals in the queue."""
    queue.behind[:] = state.waiting.sum(1)


@inline_kernel
def call_next(state: State, queue: Queue, i: int) -> None:
    """Make it the turn of a random one of those waiting, and work out what she may be given."""
    queue.current[i] = NOBODY
    if queue.behind[i]:
        k = np.uint64(pick(state.streams, np.uint64(stream_of(i, DRAWS)), state.waiting[i], queue.behind[i]))
        queue.current[i] = k
        state.waiting[i, k] -= 1
        queue.behind[i] -= 1
    work_out_mask(state, queue, i)


@inline_kernel
def work_out_mask(state: State, queue: Queue, i: int) -> None:
    """Find what the arrival whose turn it is may be given, and her best object in stock."""
    offers = queue.offers[queue.current[i]]
    objects = state.supply.shape[1]
    outside_rank = offers[objects]["rank"]

    # Going backwards leaves the first object of her best class.
    best = objects
    best_rank = outside_rank
    for back in range(objects):
        x = np.uint64(objects - 1 - back)
        is_better = (state.supply[i, x] > 0) & (offers[x]["rank"] <= best_rank)
        best, best_rank = (np.int64(x), offers[x]["rank"]) if is_better else (best, best_rank)
    queue.best[i] = best

    worst_rank = best_rank if queue.greedy else outside_rank
    for y in range(objects):
        queue.mask[i, y] = (state.supply[i, y] > 0) & (offers[y]["rank"] <= worst_rank)
    queue.mask[i, objects] = outside_rank <= worst_rank


@inline_kernel
def serve(graph: Graph, state: State, queue: Queue, i: int, choice: int) -> None:
    """Give the arrival the object chosen if the mask allows it, and otherwise her best in stock.

    Object X is the outside option. A larger number names nothing, and is never allowed.
    """
    objects = state.supply.shape[1]
    best = queue.best[i]
    is_allowed = queue.mask[i, np.uint64(min(choice, objects))] * (choice <= objects)
    given = best + (choice - best) * is_allowed

    k = queue.current[i]
    state.supply[i, np.uint64(min(given, objects - 1))] -= given < objects
    if len(state.placed) and k != NOBODY:
        edge = graph.first_edge[graph.first_class[k]]
        while graph.edge_object[edge] != given:
            edge += 1
        state.placed[i, edge] += 1

    offer = queue.offers[k, np.uint64(given)]
    outcome = queue.outcome[i]
    outcome["given"] = given
    outcome["reward"] = offer["reward"]
    outcome["cost"] = offer["rank"] != queue.offers[k, np.uint64(best)]["rank"]
    outcome["repaired"] = given != choice


@direct
@lean_kernel
def call_next_in_all(state: State, queue: Queue) -> None:
    for i in range(len(queue.current)):
        call_next(state, queue, i)


@direct
@lean_kernel
def serve_all(graph: Graph, state: State, queue: Queue, choices: np.ndarray) -> None:
    for i in range(len(choices)):
        serve(graph, state, queue, i, choices[i])
