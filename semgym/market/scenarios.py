"""The built-in markets. Each docstring's first line is what `semgym scenarios` prints."""

import re
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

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


class _FosterHome(NamedTuple):
    youngest: int  # the lowest age that the home takes
    oldest: int  # the highest age that the home takes
    need: str  # the special need that the home can meet, or ""
    beds: int  # the home's supply

    def takes(self, youngest: int, oldest: int, need: str) -> bool:
        """Whether the home takes every child of these ages who has this need."""
        return self.youngest <= youngest and oldest <= self.oldest and need in ("", self.need)


_FOSTER_HOMES = {
    "nursery": _FosterHome(youngest=0, oldest=4, need="", beds=8),
    "young-family": _FosterHome(youngest=0, oldest=9, need="", beds=9),
    "school-age": _FosterHome(youngest=5, oldest=13, need="", beds=6),
    "teen": _FosterHome(youngest=10, oldest=20, need="", beds=5),
    "medical": _FosterHome(youngest=0, oldest=13, need="medical", beds=8),
    "therapeutic": _FosterHome(youngest=5, oldest=20, need="behavioural", beds=8),
    "group": _FosterHome(youngest=14, oldest=20, need="medical", beds=4),
}


def _foster() -> Market:
    """A year of foster placements: Michigan's ages at entry, invented seasons, needs and homes."""
    school_year = [1.1, 1.1, 1.2, 1.1, 1.1, 0.7, 0.6, 0.7, 1.2, 1.3, 1.1, 0.8]  # each month's relative rate

    # There is a type for each age band and need. Only children at school follow the seasons.
    types = {}
    arrivals = {}
    for (youngest, oldest), children in _ENTRIES_BY_AGE.items():
        at_school = youngest >= 5
        need_shares = {"": 0.6, "medical": 0.1, "behavioural": 0.3} if at_school else {"": 0.75, "medical": 0.25}
        ages = f"age {youngest}-{oldest}" if oldest else "infant"
        for need, share in need_shares.items():
            name = f"{ages} {need}".strip()
            acceptable = [home_name for home_name, home in _FOSTER_HOMES.items() if home.takes(youngest, oldest, need)]
            types[name] = [acceptable]
            arrivals[name] = [round(children * share * (season if at_school else 1), 2) for season in school_year]

    return Market.from_dict(
        {
            "periods": 12,
            "process": "poisson",
            "arrivals_per_period": [round(2 + 2 * season, 2) for season in school_year],
            "objects": {name: home.beds for name, home in _FOSTER_HOMES.items()},
            "types": types,
            "arrivals": arrivals,
        }
    )


def _hospital() -> Market:
    """An invented day of admissions: patients rank wards with ties, and the sickest come late."""
    rankings = {
        "critical": "intensive > step-down",
        "heart": "cardiac = intensive > step-down > general",
        "post-operative": "surgical = step-down > general",
        "trauma": "surgical = intensive > step-down",
        "respiratory": "step-down = general > cardiac",
        "observation": "general = cardiac = surgical",
    }
    weights = {
        "critical": [1, 1, 1, 1, 2, 3, 3, 3],
        "heart": 3,
        "post-operative": [2, 4, 4, 4, 3, 1, 1, 1],
        "trauma": [1, 1, 1, 1, 2, 3, 4, 4],
        "respiratory": 3,
        "observation": [6, 5, 4, 4, 3, 2, 2, 2],
    }

    return Market.from_dict(
        {
            "periods": 8,
            "arrivals_per_period": [3, 4, 5, 5, 4, 4, 4, 3],
            "objects": {"intensive": 4, "cardiac": 6, "step-down": 5, "surgical": 7, "general": 9},
            "types": rankings,
            "arrivals": weights,
        }
    )


def _upper_triangular() -> Market:
    """The classic hard case of online matching: each arrival accepts one object fewer than the last."""
    order = [f"o{x}" for x in (4, 1, 6, 3, 7, 0, 5, 2)]  # shuffled, so that taking the first listed is no solution
    periods = range(len(order))
    return Market.from_dict(
        {
            "periods": len(order),
            "objects": dict.fromkeys(sorted(order), 1),
            "types": {f"t{t}": [order[t:]] for t in periods},
            "arrivals": {f"t{t}": [int(period == t) for period in periods] for t in periods},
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
            "types": {
                "north-only": "north",
                "centre-only": "centre",
                "south-only": "south",
                "mobile": "north = centre = south",
            },
            "arrivals": {
                "north-only": 1,
                "centre-only": 1,
                "south-only": 1,
                "mobile": [9, 9, 9, 9, 6, 6, 3, 3, 1, 1, 1, 1],
            },
        }
    )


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


# The hosting scenario's age bands, districts and kinds of stay, each with its relative share of the arrivals.
_AGE_BANDS = {"0-2": 5, "3-5": 4, "6-9": 4, "10-13": 3, "14-17": 3}
_DISTRICTS = {"north": 3, "centre": 4, "south": 3}
_STAY_KINDS = {"respite": 0.6, "long": 0.4}
_STAYS = {"respite": {"chances": [0.7, 0.3]}, "long": {"mean": 8}}
_FIRST_SCHOOL_BAND = 2


class _HostHome(NamedTuple):
    bands: range  # the numbers of the age bands that the home takes
    districts: set[int]  # the numbers of the districts within its reach
    beds: int  # the home's supply


def _host_homes() -> dict[str, _HostHome]:
    """Forty homes, whose features repeat in cycles of different lengths so that they vary without random draws."""
    district_names = list(_DISTRICTS)
    homes = {}
    for i in range(40):
        oldest = (4, 1, 2, 3, 0, 2, 4, 3)[i % 8]
        youngest = max(oldest - 1, 0) if i % 5 == 0 else 0

        own_district = i % 3
        second_district = (i + 1 + i // 12 % 2) % 3
        districts = {own_district, second_district} if i % 7 < 3 else {own_district}

        beds = 2 if i % 10 in (2, 5, 9) else 1
        name = f"{district_names[own_district]} {i // 3 + 1}"
        homes[name] = _HostHome(range(youngest, oldest + 1), districts, beds)
    return homes


def _school_season(week: int) -> float:
    """The relative rate at which children of school age arrive in a week of the year."""
    if 23 <= week < 34:  # the summer holidays
        return 0.55
    if week in (0, 51):  # the winter holidays
        return 0.7
    if 35 <= week < 43:  # the start of the school year
        return 1.3
    return 1


def _hosting() -> Market:
    """An invented year of temporary hosting, after the paper's Section 6.1: beds come back as children go home."""
    homes = _host_homes()
    seasons = [_school_season(week) for week in range(52)]

    # There is a type for each district, age band and kind of stay.
    types = {}
    arrivals = {}
    stays = {}
    for (district, district_name), (band, ages) in product(enumerate(_DISTRICTS), enumerate(_AGE_BANDS)):
        acceptable = [name for name, home in homes.items() if band in home.bands and district in home.districts]
        at_school = band >= _FIRST_SCHOOL_BAND
        for kind, share in _STAY_KINDS.items():
            name = f"{district_name} {ages} {kind}"
            weight = share * _AGE_BANDS[ages] * _DISTRICTS[district_name]
            types[name] = [acceptable]
            stays[name] = _STAYS[kind]
            arrivals[name] = [round(weight * (season if at_school else 1), 2) for season in seasons]

    return Market.from_dict(
        {
            "periods": len(seasons),
            "process": "poisson",
            "arrivals_per_period": [round(6 + 6 * season, 2) for season in seasons],
            "objects": {name: home.beds for name, home in homes.items()},
            "types": types,
            "arrivals": arrivals,
            "stays": stays,
        }
    )


def _random() -> Market:
    """A generated market of 6 types, 4 objects and 10 single arrivals; random:SEED gives others."""
    return random_market(0)


DATASET_PREFIX = "dataset:"  # of a real dataset's name, where a scenario's name may stand
HISTORY_IS_NO_MARKET = "and a market is needed here. Stream-v0, evaluate, compare, benchmark and train take a history."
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
    """The built-in market called ``name``, which may be ``random:SEED``, or None if there is no such market."""
    if seeded := re.fullmatch(r"random:([0-9]{1,18})", name):
        return random_market(int(seeded[1]))
    return SCENARIOS[name]() if name in SCENARIOS else None
