"""Parts of a case from data files."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence

from ess_market._case.market import Day, Generator
from ess_market._data import day as days
from ess_market._data.merit_order import read_merit_order
from ess_market._errors import InputError
from ess_market._files import StrPath
from ess_market._tables.options import ReadOptions


def read_day(
    paths: StrPath | Sequence[StrPath],
    *,
    date: dt.date | None = None,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> Day:
    """Load and wind for one day, from one file or two. `date` picks it from a longer series."""
    day = days.read_day(paths, date=date, tz=tz, period_minutes=period_minutes, options=options)
    try:
        return Day(
            load_mw=tuple(day.load_mw),
            wind_mw=tuple(day.wind_mw),
            period_minutes=day.period_minutes,
            date=day.date,
        )
    except InputError as error:
        raise InputError(f"{paths}: {error}") from None


def read_generators(path: StrPath, *, options: ReadOptions | None = None) -> tuple[Generator, ...]:
    """The rival generators, from a table with one row for each."""
    generators = []
    for row in read_merit_order(path, options=options):
        try:
            generators.append(Generator(**row))
        except InputError as error:
            raise InputError(f"{path}, generator {row['name']!r}: {error}") from None
    return tuple(generators)
