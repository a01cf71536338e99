"""Published results on the ten graphs, from the repository of Huang, Lee, Lu and Shu (arXiv 2410.06868).

Each figure is the mean matching over the mean hindsight optimum, in 10,000 episodes.
"""

from typing import NamedTuple

CREDIT = (
    "The published figures are the best of 16 algorithms, and Ranking, in the repository of Huang, Lee, Lu and Shu, "
    '"Online Matching Meets Sampling Without Replacement" (arXiv 2410.06868). Their algorithms carry worst-case '
    "guarantees and solve a programme at most once. SEM, message-passing and the generalist carry no such guarantee, "
    "and plan at every arrival."
)


class Published(NamedTuple):
    """One graph's figures."""

    best: float  # of the 16 algorithms
    ranking: float  # of Karp, Vazirani and Vazirani's Ranking


PUBLISHED = {
    "hi-tech": Published(0.955, 0.893),
    "gent113": Published(0.957, 0.903),
    "lp-blend": Published(0.966, 0.934),
    "physicians": Published(0.947, 0.902),
    "mbeaflw": Published(0.975, 0.966),
    "beause": Published(0.962, 0.936),
    "caltech36": Published(0.929, 0.859),
    "reed98": Published(0.929, 0.859),
    "ce-pg": Published(0.990, 0.944),
    "ce-gn": Published(0.984, 0.934),
}
