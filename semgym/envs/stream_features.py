"""Stream-v0's observation: the arrival, the units, and running summaries of the arrivals so far.

An arrival's *rate* is her reward for each period of her stay. An object's *load* is the units of it that requests would
keep in use, as a share of its units, if each request were spread over the objects that it accepts by their capacities.
Nearly every entry is a ratio, so that a policy which learned on one history can play another.
"""

import math
from typing import NamedTuple

import numpy as np

from semgym._internal.compiler.jit import Index, inline_kernel
from semgym._internal.limits import check_limit
from semgym.envs.features import BOUND

# The observation has these single numbers, then X numbers for each of the next names, and then the X+1 of the mask.
SINGLES = (
    "log_stay",  # the logarithm to base 10 of her stay in periods, or of the expected stay if hers isn't known
    "stay_is_known",  # 1 or 0
    "stay_ratio",  # her stay over the recent mean stay
    "log_mean_rate",  # the logarithm to base 10 of the recent mean rate
    "log_wait",  # the logarithm to base 10 of 1 + the periods since the last arrival, or since the episode began
    "her_free",  # the share of units that are free, among all the objects that she accepts
    "her_taken",  # the share of those units that present occupants will hold, averaged over her stay
    "her_back",  # the share of those units that are due back soon, as "back" has it
    "asked",  # the periods of stay that this period's arrivals have asked for so far, over all the units
    "usual",  # what a whole period's arrivals usually ask for at this point of the week or the day, likewise
    "coming",  # the usual demand in the later periods of her stay, over the mean demand
    "trend",  # the recent mean rate, over that of a longer time
    "swing",  # the mean rate of the last few arrivals, over the recent mean rate
    "spread",  # the mean of the squares of the recent rates, over the square of their mean
)
BY_OBJECT = (
    "worth",  # her ranking, from 1 for her best class down to 0 for an object that she doesn't accept
    "rate",  # her rate with the object, over the recent mean rate
    "free",  # the share of its units that are free
    "scarcity",  # 1 / (1 + its free units)
    "taken",  # the share of its units that present occupants will hold, averaged over her stay
    "back",  # the share of its units that are due back within a quarter of the mean stay, or in the next period
    "load",  # its recent load
    "wanted",  # its load over all the arrivals so far
    "paid",  # the recent mean rate of those who accept it, over the recent mean rate
)
LOG_STAY, STAY_IS_KNOWN, STAY_RATIO, LOG_MEAN_RATE, LOG_WAIT, HER_FREE, HER_TAKEN, HER_BACK = range(8)
ASKED, USUAL, COMING, TREND, SWING, SPREAD = range(8, len(SINGLES))
WORTH, RATE, FREE, SCARCITY, TAKEN, BACK, LOAD, WANTED, PAID, MASK = range(len(BY_OBJECT) + 1)
HEAD = len(SINGLES)

# The columns of ``Summaries.sums``. Those that are marked recent fade with each arrival or each period.
(
    NOW,  # the period
    WAIT,  # the periods since the last arrival
    COUNT,  # the recent arrivals
    RATES,  # their rates
    SQUARES,  # the squares of their rates
    STAYS,  # their stays
    OLDER_COUNT,  # the arrivals of a longer time
    OLDER_RATES,  # their rates
    LATEST_COUNT,  # the last few arrivals
    LATEST_RATES,  # their rates
    TIME,  # the recent periods, this one included
    ALL_TIME,  # all of them
    TODAY,  # the periods of stay that were asked for in this period
    DEMAND,  # the same in recent earlier periods
    DEMAND_TIME,  # those periods
    EXPOSURE,  # the periods for which units have been in use
    DEPARTURES,  # the stays that have ended
) = range(17)
# The rows of ``Summaries.by_object``.
RECENT_LOAD, ALL_LOAD, ACCEPTED, ACCEPTED_RATES = range(4)

LARGEST_RATE = 100.0  # the recent mean includes hers with a weight of 1 / 100, so a history's rates are never clipped
_KEPT_BY_AN_ARRIVAL = 1 - 1 / LARGEST_RATE
_KEPT_BRIEFLY = 1 - 1 / 25
_KEPT_FOR_LONGER = 1 - 1 / 500
_MEMORY_IN_STAYS = 1.6  # of the recent load
_KEPT_BY_A_CYCLE = 0.85
_TINY = 1e-300


class Summaries(NamedTuple):
    """What B episodes have shown so far."""

    sums: np.ndarray  # (B, 17)
    by_object: np.ndarray  # (B, 4, X)
    profile: np.ndarray  # (B, cycle) the usual demand at each point of the cycle, over the mean demand
    due: np.ndarray  # (B, W, X) the units that are due back in period t, in row t modulo W, which is a power of 2


def new_summaries(copies: int, objects: int, longest_stay: int, cycle: int = 1) -> Summaries:
    rows = 1 << longest_stay.bit_length()
    check_limit("cells in a table", copies * rows * objects, "copies × the longest stay × objects")
    return Summaries(
        sums=np.zeros((copies, DEPARTURES + 1)),
        by_object=np.zeros((copies, ACCEPTED_RATES + 1, objects)),
        profile=np.ones((copies, cycle)),
        due=np.zeros((copies, rows, objects), np.float32),
    )


def observation_size(objects: int) -> int:
    return HEAD + (MASK + 1) * objects + 1


def unpack(observation: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parts of a ``Stream-v0`` observation, or of a batch of them, by name.

    The names are those in ``SINGLES`` and ``BY_OBJECT``, and ``mask``. The parts are views of ``observation``.
    """
    objects = (observation.shape[-1] - HEAD - 1) // (MASK + 1)
    parts = {name: observation[..., i] for i, name in enumerate(SINGLES)}
    for block, name in enumerate(BY_OBJECT):
        parts[name] = observation[..., HEAD + block * objects : HEAD + (block + 1) * objects]
    return parts | {"mask": observation[..., -objects - 1 :]}


@inline_kernel
def forget(summaries: Summaries, i: Index, period: int) -> None:
    """Start episode i's summaries in this period."""
    for column in range(summaries.sums.shape[1]):
        summaries.sums[i, column] = 0.0
    summaries.sums[i, NOW] = period
    summaries.sums[i, TIME] = summaries.sums[i, ALL_TIME] = 1.0

    for phase in range(summaries.profile.shape[1]):
        summaries.profile[i, phase] = 1.0
    for x in range(summaries.due.shape[2]):
        for row in range(summaries.by_object.shape[1]):
            summaries.by_object[i, row, x] = 0.0
        for slot in range(summaries.due.shape[1]):
            summaries.due[i, slot, x] = 0.0


@inline_kernel
def pass_period(summaries: Summaries, i: Index, supply: np.ndarray, units: np.ndarray) -> None:
    """End a period, and add the units that come back in the next to the (X,) ``supply``."""
    sums = summaries.sums[i]
    kept = 1.0 - 1.0 / (1.0 + _MEMORY_IN_STAYS * max(sums[STAYS] / max(sums[COUNT], _TINY), 1.0))
    cycle = summaries.profile.shape[1]
    phase = int(sums[NOW]) % cycle

    # The mean demand covers at least a cycle, so that the profile can show the differences within one.
    kept_demand = max(kept, 1.0 - 1.0 / cycle)
    sums[DEMAND] = kept_demand * sums[DEMAND] + sums[TODAY]
    sums[DEMAND_TIME] = kept_demand * sums[DEMAND_TIME] + 1.0
    if sums[DEMAND] > _TINY:
        share = sums[TODAY] * sums[DEMAND_TIME] / sums[DEMAND]
        summaries.profile[i, phase] += (1.0 - _KEPT_BY_A_CYCLE) * (share - summaries.profile[i, phase])

    sums[TODAY] = 0.0
    sums[NOW] += 1.0
    sums[WAIT] += 1.0
    sums[TIME] = kept * sums[TIME] + 1.0
    sums[ALL_TIME] += 1.0

    slot = int(sums[NOW]) & (summaries.due.shape[1] - 1)
    for x in range(len(supply)):
        back = int(summaries.due[i, slot, x])
        sums[EXPOSURE] += units[x] - supply[x]
        sums[DEPARTURES] += back
        supply[x] += back
        summaries.due[i, slot, x] = 0.0
        summaries.by_object[i, RECENT_LOAD, x] *= kept


@inline_kernel
def learned_stay(summaries: Summaries, i: Index) -> float:
    """The mean stay, as the units in use and the stays that have ended suggest it."""
    return max((summaries.sums[i, EXPOSURE] + 1.0) / (summaries.sums[i, DEPARTURES] + 1.0), 1.0)


@inline_kernel
def note_arrival(
    summaries: Summaries, i: Index, offers: np.ndarray, values: np.ndarray, stay: float, units: np.ndarray
) -> None:
    """Add an arrival, who has these (X+1,) ``offers`` and (1,) or (X,) ``values``."""
    sums = summaries.sums[i]
    by_object = summaries.by_object[i]
    objects = len(units)
    outside_rank = offers[objects]["rank"]

    her_units = 0
    for x in range(objects):
        her_units += units[x] * (offers[x]["rank"] <= outside_rank)
    load = stay / max(her_units, 1)

    best_rate = 0.0
    per_period = 1.0 / stay
    for x in range(objects):
        accepts = 1.0 * (offers[x]["rank"] <= outside_rank)
        rate = offers[x]["reward"] * values[min(x, len(values) - 1)] * per_period
        best_rate = max(best_rate, rate)
        by_object[RECENT_LOAD, x] += accepts * load
        by_object[ALL_LOAD, x] += accepts * load
        by_object[ACCEPTED, x] = _KEPT_BY_AN_ARRIVAL * by_object[ACCEPTED, x] + accepts
        by_object[ACCEPTED_RATES, x] = _KEPT_BY_AN_ARRIVAL * by_object[ACCEPTED_RATES, x] + rate

    sums[COUNT] = _KEPT_BY_AN_ARRIVAL * sums[COUNT] + 1.0
    sums[RATES] = _KEPT_BY_AN_ARRIVAL * sums[RATES] + best_rate
    sums[STAYS] = _KEPT_BY_AN_ARRIVAL * sums[STAYS] + stay
    sums[SQUARES] = _KEPT_BY_AN_ARRIVAL * sums[SQUARES] + best_rate * best_rate
    sums[OLDER_COUNT] = _KEPT_FOR_LONGER * sums[OLDER_COUNT] + 1.0
    sums[OLDER_RATES] = _KEPT_FOR_LONGER * sums[OLDER_RATES] + best_rate
    sums[LATEST_COUNT] = _KEPT_BRIEFLY * sums[LATEST_COUNT] + 1.0
    sums[LATEST_RATES] = _KEPT_BRIEFLY * sums[LATEST_RATES] + best_rate
    sums[TODAY] += stay


@inline_kernel
def entry(block: int, objects: int, x: int) -> np.uint64:
    return np.uint64(HEAD + block * objects + x)


@inline_kernel
def write_arrival(
    summaries: Summaries, i: Index, offers: np.ndarray, values: np.ndarray, stay: float, is_known: bool,
    supply: np.ndarray, units: np.ndarray, mask: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Write the observation of an arrival whom the summaries include. ``write_returns`` adds TAKEN and BACK."""
    sums = summaries.sums[i]
    by_object = summaries.by_object[i]
    objects = len(units)
    outside_rank = offers[objects]["rank"]
    per_class = 1.0 / (outside_rank + 1.0)
    mean_rate = sums[RATES] / sums[COUNT] if sums[RATES] > _TINY else 1.0
    per_rate = 1.0 / mean_rate
    per_reward = per_rate / stay
    per_time = 1.0 / sums[TIME]
    per_all_time = 1.0 / sums[ALL_TIME]

    her_free = her_units = all_units = 0
    for x in range(objects):
        accepts = offers[x]["rank"] <= outside_rank
        her_free += supply[x] * accepts
        her_units += units[x] * accepts
        all_units += units[x]

        rate = offers[x]["reward"] * values[min(x, len(values) - 1)] * per_reward
        paid = by_object[ACCEPTED_RATES, x] * per_rate / max(by_object[ACCEPTED, x], _TINY)
        out[entry(WORTH, objects, x)] = accepts * (1.0 - offers[x]["rank"] * per_class)
        out[entry(RATE, objects, x)] = min(max(rate, -LARGEST_RATE), LARGEST_RATE)
        out[entry(FREE, objects, x)] = np.float32(supply[x]) / np.float32(max(units[x], 1))
        out[entry(SCARCITY, objects, x)] = np.float32(1.0) / np.float32(1 + supply[x])
        out[entry(LOAD, objects, x)] = min(by_object[RECENT_LOAD, x] * per_time, BOUND)
        out[entry(WANTED, objects, x)] = min(by_object[ALL_LOAD, x] * per_all_time, BOUND)
        out[entry(PAID, objects, x)] = min(max(paid, -BOUND), BOUND)
        out[entry(MASK, objects, x)] = mask[x]
    out[entry(MASK, objects, objects)] = mask[objects]

    cycle = summaries.profile.shape[1]
    phase = int(sums[NOW]) % cycle
    usual = summaries.profile[i, phase] * sums[DEMAND] / max(sums[DEMAND_TIME], 1.0)
    later = max(min(int(stay) - 1, cycle), 1)
    coming = 0.0
    for _ in range(later):
        phase = phase + 1 if phase + 1 < cycle else 0
        coming += summaries.profile[i, phase]

    per_unit = 1.0 / max(all_units, 1)
    out[LOG_STAY] = math.log10(stay)
    out[STAY_IS_KNOWN] = is_known
    out[STAY_RATIO] = min(stay * sums[COUNT] / sums[STAYS], BOUND)
    out[LOG_MEAN_RATE] = min(max(math.log10(mean_rate), -BOUND), BOUND)
    out[LOG_WAIT] = math.log10(1.0 + sums[WAIT]) if sums[WAIT] else 0.0
    out[HER_FREE] = her_free / max(her_units, 1)
    out[ASKED] = min(sums[TODAY] * per_unit, BOUND)
    out[USUAL] = min(usual * per_unit, BOUND)
    out[COMING] = min(coming / later, BOUND)
    out[TREND] = min(mean_rate * sums[OLDER_COUNT] / max(sums[OLDER_RATES], _TINY), BOUND)
    out[SWING] = min(max(sums[LATEST_RATES] / sums[LATEST_COUNT] * per_rate, 0.0), BOUND)
    out[SPREAD] = min(sums[SQUARES] / sums[COUNT] * per_rate * per_rate, BOUND)


@inline_kernel
def write_returns(
    summaries: Summaries, i: Index, stay: float, reads_due: bool, supply: np.ndarray, units: np.ndarray, out: np.ndarray
) -> None:
    """Add when units come back. Unless ``reads_due``, occupants are expected to leave at the rate of the mean stay."""
    objects = len(units)
    soon = max(int(summaries.sums[i, STAYS] / summaries.sums[i, COUNT] / 4.0), 1)
    if reads_due:
        _count_due(summaries, i, stay, soon, supply, units, out)
    else:
        remaining = 1.0 - 1.0 / stay
        for x in range(objects):
            out[entry(TAKEN, objects, x)] = (units[x] - supply[x]) * (1.0 - remaining**stay)
            out[entry(BACK, objects, x)] = (units[x] - supply[x]) * (1.0 - remaining ** float(soon))

    # Those are numbers of units, and the observation has shares.
    her_taken = her_back = her_units = np.float32(0.0)
    for x in range(objects):
        accepts = np.float32(out[entry(WORTH, objects, x)] > 0)
        her_taken += accepts * out[entry(TAKEN, objects, x)]
        her_back += accepts * out[entry(BACK, objects, x)]
        her_units += accepts * np.float32(units[x])

        per_unit = np.float32(1.0) / np.float32(max(units[x], 1))
        out[entry(TAKEN, objects, x)] *= per_unit
        out[entry(BACK, objects, x)] *= per_unit
    out[HER_TAKEN] = her_taken / max(her_units, np.float32(1.0))
    out[HER_BACK] = her_back / max(her_units, np.float32(1.0))


@inline_kernel
def _count_due(
    summaries: Summaries, i: Index, stay: float, soon: int, supply: np.ndarray, units: np.ndarray, out: np.ndarray
) -> None:
    objects = len(units)
    for x in range(objects):
        out[entry(TAKEN, objects, x)] = units[x] - supply[x]
        out[entry(BACK, objects, x)] = 0.0

    # A unit that is due back after some of her periods is taken only for those.
    now = int(summaries.sums[i, NOW])
    last_slot = summaries.due.shape[1] - 1
    per_period = 1.0 / stay
    for ahead in range(1, min(math.ceil(stay), last_slot + 1)):
        freed = np.float32(1.0 - ahead * per_period)
        due = summaries.due[i, np.uint64((now + ahead) & last_slot)]
        for x in range(objects):
            out[entry(TAKEN, objects, x)] -= freed * due[x]

    for ahead in range(1, min(soon, last_slot) + 1):
        due = summaries.due[i, np.uint64((now + ahead) & last_slot)]
        for x in range(objects):
            out[entry(BACK, objects, x)] += due[x]
