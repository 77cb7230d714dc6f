"""Parts of a case from data files, and a case on other periods."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ess_market import _data
from ess_market._case.case import Case
from ess_market._case.market import Day, Generator
from ess_market._data.options import ReadOptions
from ess_market._errors import InputError
from ess_market._files import StrPath


def read_day(
    paths: StrPath | Sequence[StrPath],
    *,
    date: dt.date | None = None,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> Day:
    """Load and wind for one day, from one file or two. `date` picks it from a longer series."""
    day = _data.read_day(paths, date=date, tz=tz, period_minutes=period_minutes, options=options)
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
    for row in _data.read_merit_order(path, options=options).to_dict("records"):
        try:
            generators.append(Generator(**row))
        except InputError as error:
            raise InputError(f"{path}, generator {row['name']!r}: {error}") from None
    return tuple(generators)


def with_periods(case: Case, minutes: int) -> Case:
    """The same case with its series repeated over shorter periods or averaged over longer ones."""
    own = case.day.period_minutes
    if case.periods * own % minutes:
        raise InputError(
            f"{case.periods} periods of {own} minutes do not fill periods of {minutes}"
        )

    def moved(values: tuple[float, ...]) -> tuple[float, ...]:
        if minutes <= own:
            return tuple(np.repeat(values, own // minutes))
        return tuple(np.reshape(values, (-1, minutes // own)).mean(axis=1))

    day = case.day
    return replace(
        case,
        day=replace(
            day, load_mw=moved(day.load_mw), wind_mw=moved(day.wind_mw), period_minutes=minutes
        ),
        wind_farms=tuple(
            replace(w, forecast_mw=w.forecast_mw and moved(w.forecast_mw)) for w in case.wind_farms
        ),
        demands=tuple(replace(j, load_mw=j.load_mw and moved(j.load_mw)) for j in case.demands),
    )
