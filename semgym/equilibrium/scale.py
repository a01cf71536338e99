"""The scale of token money. It fixes the prices' units; without jitter it changes no lottery."""

import numpy as np

SHOCK = 0.4  # half-width of the common price shock
JITTER = 0.01  # half-width of each object's own shock, under random tie-breaking


def falling_budgets(periods: int) -> np.ndarray:
    """T, T - 1, ..., 1. Falling by more than 2 (SHOCK + JITTER) a period is what makes an equilibrium greedy."""
    return np.arange(periods, 0, -1, dtype=float)


def prices_at(cutoffs: np.ndarray, periods: int) -> np.ndarray:
    """The price that is affordable until each cutoff, and 0 for what lasts through every period."""
    clock = np.clip(cutoffs, 0, periods)
    period = np.floor(clock)
    budget = periods - period
    quantile = clock - period  # of the shock
    return np.where(clock < periods, budget + SHOCK - 2 * SHOCK * quantile, 0.0)
