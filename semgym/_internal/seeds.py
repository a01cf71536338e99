"""How the one seed that a caller gives becomes the seeds of episodes, of policies and of audits."""

import hashlib
from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    """Tells apart the generators that start from one seed. Results depend on these numbers, so they never change."""

    ENVY = 1
    DICTATORS_ORDER = 2
    TRAINING = 3
    OTHER_ARRIVALS = 4
    LOTTERY_ESTIMATE = 5
    GRAPH_TRAINING = 6
    REPORTS = 7
    POLICY = 8
    AUDIT = 9


def generator(seed: int, purpose: Purpose, *more: int) -> np.random.Generator:
    """A generator that shares no draws with those of other purposes, or with the episode of the same seed."""
    return np.random.default_rng([seed, int(purpose), *more])


def episode_seeds(seed: int, episodes: int) -> np.ndarray:
    """Episode j is the one that ``env.reset(seed=seeds[j])`` starts. A longer run begins with a shorter one's."""
    words = np.random.SeedSequence(seed).generate_state(episodes, np.uint64)
    return (words >> np.uint64(1)).astype(np.int64)


def policy_seed(seed: int) -> int:
    """The seed that a policy is given in place of ``seed``.

    It is a one-way hash. A policy that was given an episode's own seed could simulate that very episode, and so plan
    with its future arrivals.
    """
    digest = hashlib.blake2b(f"policy {int(seed)}".encode(), digest_size=8).digest()
    return int.from_bytes(digest) >> 1
