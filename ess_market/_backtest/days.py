"""The case as it stands on a given date."""

import datetime as dt
from dataclasses import replace

import numpy as np

from ess_market._case.case import Case, clock_minutes, date_minutes
from ess_market._case.market import Day
from ess_market._case.periods import with_day
from ess_market._data.day import DayTable


def hours(case: Case) -> float:
    return case.periods * case.period_hours


def on_date(case: Case, date: dt.date, table: DayTable | None) -> Case:
    """With that date's load and wind from `table`, or the case's own fitted to its clock.

    Only a day with a clock change keeps its date, so that equal days make equal cases.
    """
    minutes = date_minutes(date, case.timezone)
    step, dated = case.day.period_minutes, None if minutes == 1440 else date
    count = case.periods if hours(case) < 23 and table is None else minutes // step
    blank = Day(load_mw=(1.0,) * count, wind_mw=(0.0,) * count, period_minutes=step, date=dated)
    clock = clock_minutes(Case(timezone=case.timezone, day=blank))
    own = np.array(clock_minutes(case))
    # The period of the case's own day that begins nearest on the clock.
    nearest = np.arange(count) if list(own) == clock else np.abs(own[:, None] - clock).argmin(0)

    def moved(values: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(values[period] for period in nearest)

    if table is None:
        load, wind = moved(case.day.load_mw), moved(case.day.wind_mw)
    else:
        profile = replace(table, period_minutes=step).day(date)
        load, wind = tuple(profile.load_mw), tuple(profile.wind_mw)
    return with_day(case, replace(blank, load_mw=load, wind_mw=wind), moved)
