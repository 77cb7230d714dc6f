"""The case as it stands on a given date."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ess_market._case.case import Case, clock_minutes, date_minutes
from ess_market._case.market import Day
from ess_market._case.periods import with_day
from ess_market._data.day import DayTable
from ess_market._errors import InputError


def hours(case: Case) -> float:
    return case.periods * case.period_hours


def blank_day(date: dt.date, timezone: str, step: int) -> Day:
    """The periods of a date."""
    if not 1900 < date.year < 2200:
        raise InputError(f"{date} is out of range: check the year")
    none = (0.0,) * (date_minutes(date, timezone) // step)
    return Day(load_mw=none, wind_mw=none, period_minutes=step, date=date)


def nearest_periods(case: Case, day: Day) -> np.ndarray:
    """For each period of `day`, the case's own that begins nearest on the clock."""
    own, clock = clock_minutes(case), clock_minutes(Case(timezone=case.timezone, day=day))
    return np.arange(len(own)) if own == clock else abs(np.subtract.outer(own, clock)).argmin(0)


def fitted_to(case: Case, day: Day) -> Case:
    """The case with all its series laid by the clock over the periods of `day`."""
    nearest = nearest_periods(case, day)

    def moved(values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(values[period] for period in nearest)

    day = replace(day, load_mw=moved(case.day.load_mw), wind_mw=moved(case.day.wind_mw))
    return with_day(case, day, moved)


def on_date(case: Case, date: dt.date, table: DayTable | None) -> Case:
    """With that date's load and wind from `table`, or the case's own fitted to its clock.

    Only a day with a clock change keeps its date, so that equal days make equal cases.
    """
    day = blank_day(date, case.timezone, case.day.period_minutes)
    if date_minutes(date, case.timezone) == 1440:
        day = replace(day, date=None)
    if table is None:
        return fitted_to(case, replace(case.day, date=day.date) if hours(case) < 23 else day)
    profile = replace(table, period_minutes=day.period_minutes).day(date)
    day = replace(day, load_mw=tuple(profile.load_mw), wind_mw=tuple(profile.wind_mw))
    return replace(fitted_to(case, day), day=day)
