"""The built-in markets. Each docstring's first line is what `semgym scenarios` prints."""

import re
from collections.abc import Callable
from itertools import product

from semgym.market.generator import random_market
from semgym.market.market import Market

# Children who entered foster care in Michigan in fiscal 2021, by age band. Source: U.S. Children's Bureau, AFCARS
# Report No. 29, preliminary estimates; transcribed by a model. The 72 entries aged 18 to 20 are in the last band.
_ENTRIES_BY_AGE = {(0, 0): 889, (1, 4): 927, (5, 9): 791, (10, 13): 571, (14, 20): 659}


def _two_homes() -> Market:
    """The paper's simulation: flexible children can use up the only home that selective ones accept."""
    return Market.from_dict(
        {"periods": 4, "objects": {"a": 2, "b": 2}, "types": {"selective": "a", "flexible": "a = b"}}
    )


def _impossibility() -> Market:
    """The paper's Example 1: no greedy policy is always efficient."""
    return Market.from_dict(
        {
            "periods": 2,
            "objects": {"x": 1, "y": 1},
            "types": {"a": "x = y", "b": "x > y", "c": "y > x"},
            "arrivals": {"a": [1, 0], "b": [0, 1], "c": [0, 1]},
        }
    )


def _foster() -> Market:
    """A year of foster placements: Michigan's ages at entry, invented seasons, needs and homes."""
    homes = {  # youngest, oldest, the need it can meet, beds
        "nursery": (0, 4, "", 8),
        "young-family": (0, 9, "", 9),
        "school-age": (5, 13, "", 6),
        "teen": (10, 20, "", 5),
        "medical": (0, 13, "medical", 8),
        "therapeutic": (5, 20, "behavioural", 8),
        "group": (14, 20, "medical", 4),
    }
    school_year = [1.1, 1.1, 1.2, 1.1, 1.1, 0.7, 0.6, 0.7, 1.2, 1.3, 1.1, 0.8]
    types, arrivals = {}, {}
    for (youngest, oldest), children in _ENTRIES_BY_AGE.items():
        at_school = youngest >= 5
        shares = {"": 0.6, "medical": 0.1, "behavioural": 0.3} if at_school else {"": 0.75, "medical": 0.25}
        for need, share in shares.items():
            name = (f"age {youngest}-{oldest} {need}" if oldest else f"infant {need}").strip()
            types[name] = [
                [home for home, (low, high, meets, _) in homes.items()
                 if low <= youngest and oldest <= high and need in ("", meets)]
            ]  # fmt: skip
            arrivals[name] = [round(children * share * (season if at_school else 1), 2) for season in school_year]
    return Market.from_dict(
        {
            "periods": 12,
            "process": "poisson",
            "arrivals_per_period": [round(2 + 2 * season, 2) for season in school_year],
            "objects": {home: beds for home, (*_, beds) in homes.items()},
            "types": types,
            "arrivals": arrivals,
        }
    )


def _hospital() -> Market:
    """An invented day of admissions: patients rank wards with ties, and the sickest come late."""
    return Market.from_dict(
        {
            "periods": 8,
            "arrivals_per_period": [3, 4, 5, 5, 4, 4, 4, 3],
            "objects": {"intensive": 4, "cardiac": 6, "step-down": 5, "surgical": 7, "general": 9},
            "types": {
                "critical": "intensive > step-down",
                "heart": "cardiac = intensive > step-down > general",
                "post-operative": "surgical = step-down > general",
                "trauma": "surgical = intensive > step-down",
                "respiratory": "step-down = general > cardiac",
                "observation": "general = cardiac = surgical",
            },
            "arrivals": {
                "critical": [1, 1, 1, 1, 2, 3, 3, 3],
                "heart": 3,
                "post-operative": [2, 4, 4, 4, 3, 1, 1, 1],
                "trauma": [1, 1, 1, 1, 2, 3, 4, 4],
                "respiratory": 3,
                "observation": [6, 5, 4, 4, 3, 2, 2, 2],
            },
        }
    )


def _upper_triangular() -> Market:
    """The classic hard case of online matching: each arrival accepts one object fewer than the last."""
    order = [f"o{x}" for x in (4, 1, 6, 3, 7, 0, 5, 2)]  # shuffled, so that taking the first listed is no solution
    return Market.from_dict(
        {
            "periods": len(order),
            "objects": dict.fromkeys(sorted(order), 1),
            "types": {f"t{t}": [order[t:]] for t in range(len(order))},
            "arrivals": {f"t{t}": [int(s == t) for s in range(len(order))] for t in range(len(order))},
        }
    )


def _surge() -> Market:
    """Three invented districts, and a hidden mix that tells which one is hit: watching the arrivals pays."""
    return Market.from_dict(
        {
            "periods": 12,
            "arrivals_per_period": 3,
            "mix_concentration": 3,
            "objects": {"north": 12, "centre": 12, "south": 12},
            "types": {"north-only": "north", "centre-only": "centre", "south-only": "south",
                      "mobile": "north = centre = south"},
            "arrivals": {"north-only": 1, "centre-only": 1, "south-only": 1,
                         "mobile": [9, 9, 9, 9, 6, 6, 3, 3, 1, 1, 1, 1]},
        }
    )  # fmt: skip


def _shelter() -> Market:
    """An invented fortnight of shelter intake, in which beds free up at random too."""
    return Market.from_dict(
        {
            "periods": 14,
            "process": "poisson",
            "arrivals_per_period": [2, 2, 2, 2, 3, 4, 4] * 2,
            "objects": {"family": 4, "women": 3, "men": 3, "accessible": 3, "overflow": 2},
            "types": {
                "family": "family > overflow",
                "woman": "women = family = accessible > overflow",
                "man": "men = accessible > overflow",
                "wheelchair": "accessible",
                "couple": "family = overflow",
            },
            "arrivals": {"family": 2, "woman": 2.5, "man": 3, "wheelchair": 1.5, "couple": 1},
            "inflow": {"family": 0.3, "women": 0.5, "men": 0.6, "accessible": 0.25, "overflow": 0.15},
        }
    )


def _contested() -> Market:
    """Most arrivals want the same object first, so a lie can pay: the market for misreport experiments."""
    return Market.from_dict(
        {
            "periods": 2,
            "arrivals_per_period": [4, 2],
            "objects": {"a": 1, "b": 2, "c": 3},
            "types": {"abc": "a > b > c", "acb": "a > c > b", "bac": "b > a > c", "flexible": "b = c"},
            "arrivals": {"abc": 5, "acb": 1, "bac": 3, "flexible": 1},
        }
    )


def _hosting() -> Market:
    """An invented year of temporary hosting, after the paper's Section 6.1: beds come back as children go home."""
    bands = ("0-2", "3-5", "6-9", "10-13", "14-17")
    districts = ("north", "centre", "south")
    homes = {}  # youngest and oldest band, and the districts within reach
    for i in range(40):
        oldest = (4, 1, 2, 3, 0, 2, 4, 3)[i % 8]
        youngest = max(oldest - 1, 0) if i % 5 == 0 else 0
        reach = {i % 3, (i + 1 + i // 12 % 2) % 3} if i % 7 < 3 else {i % 3}
        homes[f"{districts[i % 3]} {i // 3 + 1}"] = youngest, oldest, reach
    weeks = [
        0.55 if 23 <= week < 34 else 0.7 if week in (0, 51) else 1.3 if 35 <= week < 43 else 1 for week in range(52)
    ]
    types = {}
    arrivals = {}
    stays = {}
    for (d, district), (band, ages) in product(enumerate(districts), enumerate(bands)):
        takers = [home for home, (low, high, reach) in homes.items() if low <= band <= high and d in reach]
        for kind, share, stay in (("respite", 0.6, {"chances": [0.7, 0.3]}), ("long", 0.4, {"mean": 8})):
            name = f"{district} {ages} {kind}"
            weight = share * (5, 4, 4, 3, 3)[band] * (3, 4, 3)[d]
            types[name] = [takers]
            stays[name] = stay
            arrivals[name] = [round(weight * (season if band >= 2 else 1), 2) for season in weeks]
    return Market.from_dict(
        {
            "periods": 52,
            "process": "poisson",
            "arrivals_per_period": [round(6 + 6 * season, 2) for season in weeks],
            "objects": {home: 1 + (i % 10 in (2, 5, 9)) for i, home in enumerate(homes)},
            "types": types,
            "arrivals": arrivals,
            "stays": stays,
        }
    )


def _random() -> Market:
    """A generated market of 6 types, 4 objects and 10 single arrivals; random:SEED gives others."""
    return random_market(0)


SCENARIOS: dict[str, Callable[[], Market]] = {
    "two-homes": _two_homes,
    "impossibility": _impossibility,
    "foster": _foster,
    "hospital": _hospital,
    "upper-triangular": _upper_triangular,
    "surge": _surge,
    "shelter": _shelter,
    "contested": _contested,
    "random": _random,
    "hosting": _hosting,
}


def scenario(name: str) -> Market | None:
    if seeded := re.fullmatch(r"random:([0-9]{1,18})", name):
        return random_market(int(seeded[1]))
    return SCENARIOS[name]() if name in SCENARIOS else None
