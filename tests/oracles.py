"""Awkward markets, and answers worked out from the definitions without semgym's own code."""

import numpy as np
from scipy.optimize import linprog

from semgym import Market


def one_period(rankings, objects="abcd"):
    """One unit of each object and one agent, in expectation, of each ranking."""
    return Market.from_dict(
        {
            "periods": 1,
            "arrivals_per_period": len(rankings),
            "objects": dict.fromkeys(objects, 1),
            "types": {f"t{k}": ranking for k, ranking in enumerate(rankings)},
        }
    )


def awkward_market(seed, types=7, objects=5, periods=4, arrivals=5, inflow=False, process="fixed", stays=False):
    """Ties, ties with the outside option, zero supply, zero mass and exact degeneracy."""
    rng = np.random.default_rng(seed)
    types, objects, periods = (int(rng.integers(1, most + 1)) for most in (types, objects, periods))
    names = [f"o{x}" for x in range(objects)]
    rankings = {}
    for k in range(types):
        levels = rng.integers(0, rng.integers(1, objects + 2), objects + 1)
        if rng.random() < 0.6:
            levels[-1] = max(levels.max(), 1)
        rankings[f"t{k}"] = [[name for name, at in zip([*names, "none"], levels) if at == level]
                             for level in np.unique(levels)]  # fmt: skip
    weights = rng.integers(0, 3, (periods, types)).astype(float)
    if seed % 2:
        weights *= rng.random((periods, types))
    weights[weights.sum(1) == 0, 0] = 1
    counts = rng.integers(0, arrivals + 1, periods)
    if seed % 4 == 0 and arrivals >= 5:
        counts = weights.sum(1).astype(int)  # whole masses, so that objects run out exactly as periods end
    mapping = {
        "periods": periods,
        "process": process,
        "arrivals_per_period": counts,
        "objects": dict(zip(names, rng.integers(0, 4, objects))),
        "types": rankings,
        "arrivals": dict(zip(rankings, weights.T)),
    }
    if inflow:
        mapping["inflow"] = {name: rng.integers(0, 3, periods) / 2 for name in names}
    if stays:
        laws = [1, 2, 9, {"mean": 1.8}, {"chances": [0.5, 0, 0.5]}, {"chances": [0.4], "then_mean": 2}]
        mapping["stays"] = {name: laws[rng.integers(6)] for name in rankings if name == "t0" or rng.random() < 0.8}
    return Market.from_dict(mapping)


def cumulative_supply(market):
    inflow = np.zeros((market.periods, len(market.objects))) if market.inflow is None else market.inflow
    return market.supply + np.cumsum(inflow, axis=0)


def definition_error(eq):
    """The worst violation of Definition 1, or of the Lindahl definition, by plain loops."""
    market, worst = eq.market, 0.0
    prices = np.broadcast_to(eq.prices, (market.periods, len(market.objects)))
    for t in range(market.periods):
        price = np.append(prices[t], 0)
        for k, ranks in enumerate(market.ranks):
            served = 0.0
            for rank in np.unique(ranks):
                tied = ranks == rank
                afford = np.clip((eq.budgets[t] + eq.shock - price[tied].min()) / (2 * eq.shock), 0, 1)
                cheapest = tied & (price <= price[tied].min() + 1e-11)
                lottery = eq.lotteries[t, k]
                worst = max(
                    worst, abs(lottery[cheapest].sum() - max(afford - served, 0)), lottery[tied & ~cheapest].sum()
                )
                served = max(served, afford)
    return max(worst, clearing_error(eq), -eq.lotteries.min())


def clearing_error(eq):
    market = eq.market
    excess = np.cumsum(np.einsum("tk,tkx->tx", market.mass, eq.lotteries[..., :-1]), axis=0) - cumulative_supply(market)
    if market.inflow is None:
        excess = excess[-1]
    return max(excess.max(), -excess[eq.prices > 0].min(initial=0))


def best_improvement(market, mass, lotteries, supply):
    """The most that upper contour sets can gain in total with none losing: 0 if nothing dominates."""
    periods, types, columns = lotteries.shape
    contours, floors = [], []
    for t, k in np.ndindex(periods, types):
        for rank in range(market.ranks[k, -1] + 1):
            row = np.zeros(lotteries.shape)
            row[t, k] = market.ranks[k] <= rank
            contours.append(row.ravel())
            floors.append(mass[t, k] * (row * lotteries).sum())
    contours, floors = np.array(contours), np.array(floors)
    stock = np.kron(np.tril(np.ones((periods, periods))), np.tile(np.eye(columns)[:-1], types))
    result = linprog(
        -contours.sum(0),
        A_ub=np.vstack([-contours, stock]),
        b_ub=np.concatenate([1e-11 - floors, supply.ravel() + 1e-11]),
        A_eq=np.kron(np.eye(periods * types), np.ones(columns)),
        b_eq=mass.ravel(),
    )
    assert result.status == 0
    return -result.fun - floors.sum()
