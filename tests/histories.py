"""Invented histories."""

import numpy as np

import semgym


def invented(rows=120, seed=0, objects=3, units=2, by_object=False, **options):
    """About four arrivals in each period, with ties, ranks, and some who never leave."""
    rng = np.random.default_rng(seed)
    stays = np.where(rng.random(rows) < 0.01, np.inf, rng.integers(1, 6, rows))
    return semgym.History.from_arrays(
        rng.choice([-1, 0, 0, 1], (rows, objects)),
        units,
        periods=np.sort(rng.integers(rows // 4, size=rows)),
        stays=stays,
        values=rng.lognormal(4, 0.7, (rows, objects) if by_object else rows),
        **options,
    )
