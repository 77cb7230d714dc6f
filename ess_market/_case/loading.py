"""Parts of a case from data files."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ess_market._case.case import Case, as_case, clock_minutes
from ess_market._case.market import GENERATOR_FIGURES, Day, Generator
from ess_market._data import day as days
from ess_market._data.merit_order import read_merit_order
from ess_market._errors import InputError
from ess_market._files import StrPath
from ess_market._tables.options import ReadOptions
from ess_market._zones import clock_time, zone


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


def read_generators(
    path: StrPath, *, options: ReadOptions | None = None, case: Case | None = None
) -> tuple[Generator, ...]:
    """The rival generators, from a table with one row for each, or for each in each period.

    A table with a time column is laid over the day of `case`, by default the built-in one.
    """
    case = as_case(case)
    rows = read_merit_order(path, tz=case.timezone, options=options)
    generators = []
    for row in _over_periods(rows, case, path) if isinstance(rows, pd.DataFrame) else rows:
        try:
            generators.append(Generator(**row))
        except InputError as error:
            raise InputError(f"{path}, generator {row['name']!r}: {error}") from None
    return tuple(generators)


def _over_periods(table: pd.DataFrame, case: Case, path: StrPath) -> list[dict[str, Any]]:
    """A generator has no capacity in a period that does not list it."""
    stamps, step, length = np.unique(table["start"]), table.attrs["step"], case.day.period_minutes
    if step < 60 * length:
        raise InputError(
            f"{path} has offers for every {step // 60} minutes, and the day has periods of "
            f"{length}: shorten them with --period-minutes"
        )
    starts = 60 * length * np.arange(case.periods)
    if table.attrs["dated"]:
        first, last = (dt.datetime.fromtimestamp(s, zone(case.timezone)) for s in stamps[[0, -1]])
        if case.day.date is None and first.date() != last.date():
            raise InputError(
                f"{path} covers {first.date()} to {last.date()} in {case.timezone}: pick the day "
                "with --date, and give the market's zone with --tz"
            )
        starts += clock_time(case.day.date or first.date(), case.timezone)
    elif stamps[-1] + step == 86400:  # 24 hours are fitted to a day with a clock change
        starts = 60 * (np.array(clock_minutes(case)) % 1440)
    held = stamps[np.maximum(np.searchsorted(stamps, starts, "right") - 1, 0)]
    if (missing := (starts < held) | (starts >= held + step)).any():
        hour, minute = divmod(clock_minutes(case)[missing.argmax()], 60)
        raise InputError(
            f"{path} has no offer for {missing.sum()} of the day's {case.periods} periods, first "
            f"at {hour:02}:{minute:02}: add them, or check --date and --tz"
        )
    generators = []
    for name, rows in table[table["start"].isin(held)].groupby("name", sort=False):
        figures = rows.set_index("start")[list(GENERATOR_FIGURES)].reindex(held)
        figures = figures.fillna({"capacity_mw": 0.0}).ffill().bfill()
        series = {field: tuple(values) for field, values in figures.items()}
        generators.append(
            {"name": name} | {k: v if len(set(v)) > 1 else v[0] for k, v in series.items()}
        )
    return generators
