"""Seeded random markets."""

import numpy as np

from semgym._internal.limits import check_limit
from semgym.errors import InputError, whole
from semgym.market.market import Market


def random_market(
    seed: int = 0,
    *,
    types: int = 6,
    objects: int = 4,
    periods: int = 10,
    arrivals_per_period: int = 1,
    ties: float = 0.6,
    listed: int | None = None,
) -> Market:
    """Generate a random market with about as many units as arrivals.

    The types' shares of the arrivals are drawn from a flat Dirichlet distribution.

    Args:
        seed: Seeds the whole market.
        types: How many types.
        objects: How many objects.
        periods: How many periods.
        arrivals_per_period: How many agents come in each period.
        ties: The probability that an object is tied with the object before it in a ranking. 0 gives strict rankings,
            and 1 makes each type indifferent between all the objects that it accepts.
        listed: How many randomly chosen objects each type ranks. By default, the number is random for each type.

    Returns:
        The market.
    """
    rng = np.random.default_rng(whole(seed, "seed", 0))
    for what, size in (("types", types), ("objects", objects), ("periods", periods)):
        check_limit(what, whole(size, what))
    check_limit("arrivals in a period", whole(arrivals_per_period, "arrivals_per_period"))
    if not 0 <= ties <= 1:
        raise InputError(f"ties is a chance between 0 and 1, not {ties!r}.")
    if listed is not None and whole(listed, "listed") > objects:
        raise InputError(f"a type can't list {listed} of {objects} objects.")
    check_limit("ranked (type, object) pairs", types * (listed or objects / 2))

    rankings = {f"t{k}": _random_ranking(rng, objects, listed, ties) for k in range(types)}
    supply = spread_units(rng, periods * arrivals_per_period, objects)
    mix = rng.dirichlet(np.ones(types))
    return Market.from_dict(
        {
            "periods": periods,
            "arrivals_per_period": arrivals_per_period,
            "objects": {f"o{x}": units for x, units in enumerate(supply)},
            "types": rankings,
            "arrivals": dict(zip(rankings, mix)),
        }
    )


def _random_ranking(rng: np.random.Generator, objects: int, listed: int | None, ties: float) -> list[list[str]]:
    """Classes of objects' names, best first."""
    length = listed or rng.integers(1, objects + 1)
    classes: list[list[str]] = []
    for x in rng.choice(objects, length, replace=False):
        if not classes or rng.random() >= ties:
            classes.append([])
        classes[-1].append(f"o{x}")
    return classes


def spread_units(rng: np.random.Generator, units: int, objects: int) -> np.ndarray:
    """(X,) a supply with one unit of each object, and the rest of the ``units`` spread at random."""
    spare = max(units - objects, 0)
    return 1 + rng.multinomial(spare, np.full(objects, 1 / objects))
