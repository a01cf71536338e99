"""Puts a table's arrivals into periods."""

from datetime import date, datetime
from typing import NamedTuple

import numpy as np

from semgym.market.calendar import Calendar, is_part_of_a_day
from semgym.readers.profile import PreferenceProfile


class Timetable(NamedTuple):
    """When each of a profile's rows arrives."""

    periods: np.ndarray  # counted from the calendar's start, or from the earliest row
    calendar: Calendar | None  # None if the table numbers its periods itself
    arrived: list[date] | list[int]  # each row's date, time or numbered period


def arrival_times(profile: PreferenceProfile, by: str) -> list[date]:
    """Each row's date of arrival, with its time if the table has times.

    Periods that are shorter than a day follow one clock, which is that of the first time zone in the table.
    """
    assert profile.dates is not None
    if profile.times is None:
        return profile.dates
    zone = next((time.tzinfo for time in profile.times if time.tzinfo), None)
    times = [time if time.tzinfo else time.replace(tzinfo=zone) for time in profile.times]
    return [time.astimezone(zone) for time in times] if zone and is_part_of_a_day(by) else list(times)


def first_calendar(profile: PreferenceProfile, by: str) -> Calendar:
    """The calendar whose period 0 holds the earliest arrival."""
    first = min(
        time.replace(tzinfo=None) if isinstance(time, datetime) else time for time in arrival_times(profile, by)
    )
    calendar = Calendar(by, first)
    if is_part_of_a_day(by):
        return Calendar(by, calendar.start_of(0))
    return Calendar(by, first.date()) if isinstance(first, datetime) else calendar


def timetable(profile: PreferenceProfile, by: str, calendar: Calendar | None = None) -> Timetable | None:
    """The rows' periods by the ``calendar``, or by one that begins with them. None if the table doesn't say when."""
    if profile.numbered_periods is not None:
        numbers = np.array(profile.numbered_periods, np.int64)
        return Timetable(numbers - numbers.min(), None, profile.numbered_periods)
    if profile.dates is None:
        return None

    calendar = calendar or first_calendar(profile, by)
    arrived = arrival_times(profile, by)
    period_of = {time: calendar.period(time) for time in set(arrived)} if profile.times is None else None
    periods = map(calendar.period if period_of is None else period_of.__getitem__, arrived)
    return Timetable(np.fromiter(periods, np.int64, len(arrived)), calendar, arrived)
