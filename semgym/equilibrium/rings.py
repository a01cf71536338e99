"""Circular linked lists over integers, for sets that kernels change in constant time.

``links[i]`` holds i's successor and predecessor. Each list has one extra entry as its head. An entry that is in no
list points at itself.
"""

import numpy as np

from semgym._internal.compiler.jit import inline_kernel, kernel

NEXT, PREVIOUS = range(2)


@kernel
def new_rings(size: int) -> np.ndarray:
    """The links of ``size`` entries, heads included, none of which is in a list."""
    links = np.empty((size, 2), np.int32)
    for i in range(size):
        links[i, NEXT] = links[i, PREVIOUS] = i
    return links


@inline_kernel
def unlink(links: np.ndarray, i: int) -> None:
    """Take i out of its list, if it is in one."""
    after = links[i, NEXT]
    before = links[i, PREVIOUS]
    links[before, NEXT] = after
    links[after, PREVIOUS] = before
    links[i, NEXT] = links[i, PREVIOUS] = i


@inline_kernel
def link_before(links: np.ndarray, i: int, after: int) -> None:
    """Move i to just before ``after``; before a head is the end of its list."""
    unlink(links, i)
    before = links[after, PREVIOUS]
    links[i, NEXT] = after
    links[i, PREVIOUS] = before
    links[before, NEXT] = links[after, PREVIOUS] = i


@inline_kernel
def add_flow(flow: np.ndarray, holders: np.ndarray, edge: int, head: int, amount: float) -> None:
    """Change an edge's flow, and keep it on its object's list exactly while that flow is positive."""
    if flow[edge] <= 0.0:
        link_before(holders, edge, head)
    flow[edge] += amount
    if flow[edge] <= 0.0:
        flow[edge] = 0.0
        unlink(holders, edge)
