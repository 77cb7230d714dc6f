"""Load and wind in one file, with dates or as a single day without."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ess_market import _limits as limits
from ess_market._data import quality
from ess_market._data.layout import Layout
from ess_market._data.rows import Rows, read_rows, time_columns
from ess_market._data.series import Minutes, Series, add_parts, to_megawatts, to_minutes, to_series
from ess_market._errors import InputError
from ess_market._tables.clock import usual_step
from ess_market._tables.stamps import DAY

_NIGHT = 4 * 3600  # clocks go back before this time of day


@dataclass(frozen=True)
class Profile:
    """Load or wind by the minute: since 1970 if it is dated, and since midnight if not."""

    role: str
    name: str
    header: str
    grid: Minutes
    step: int
    dated: bool
    zone: str
    rows: int
    duplicates: int
    repeats: bool  # an undated table lists an hour twice, as on a 25-hour day


def profile_columns(layout: Layout) -> dict[str, list[int]]:
    """Several columns of wind, such as onshore and offshore, add up."""
    found = {}
    for role in ("load", "wind"):
        try:
            columns = layout.all(role)
        except InputError:  # the column named by hand may be in the other file
            if not layout.all("wind" if role == "load" else "load"):
                raise
            layout.table.warn(f"has no column {layout.options.columns[role]!r} for {role}")
            continue
        if len(columns) > 1 and not all("shore" in layout.keys[index] for index in columns):
            layout.one(role)  # names the rivals
        if columns:
            found[role] = columns
    return found


def read_profiles(layout: Layout, tz: str | None, minutes: int | None = None) -> list[Profile]:
    table = layout.table
    if not (found := profile_columns(layout)):
        raise layout.lacks("load or wind", "load", "wind")
    wanted = [index for columns in found.values() for index in columns]
    rows = read_rows(layout, wanted, tz, minutes, large=True)
    if time_columns(layout)[1] is None:
        table.warn("has no time column, so its rows are read as the periods in order")
    repeats = False
    if rows.dated:
        series = to_series(rows, layout)
    else:
        series, repeats = _undated(rows, layout)
    to_megawatts(series, rows, layout, strict=False)

    profiles = []
    for role, columns in found.items():
        positions = [wanted.index(index) for index in columns]
        values = add_parts(series.values[positions], series.start)
        column = rows.columns[positions[0]]
        header = " + ".join(table.header[index] for index in columns)
        if role not in layout.options.columns and re.search("(?i)forecast|ahead", header):
            table.warn(f"has no measured {role}, so the forecast {header!r} is read")
        if np.isnan(values).all():
            raise InputError(
                f"{table.name}: column {header!r} has no values; fill it in, or name another "
                f"with --column {role}=HEADER"
            )
        if not rows.dated and np.isnan(values).any():
            raise column.error(
                np.isnan(rows.values[positions]).any(axis=0), "is no value: every period needs one"
            )
        if role == "load" and (values < 0).any():
            raise column.error(rows.values[positions[0]] < 0, "is a negative load: correct it")
        if (negative := values < 0).any():
            table.warn(
                f"{negative.sum():,} wind value(s) are negative, down to {np.nanmin(values):g} MW, "
                "as when idle turbines draw power; they count as no wind"
            )
        grid = to_minutes(replace(series, values=np.maximum(values, 0)[None]))
        if rows.dated and (frozen := quality.frozen(grid, series.step)):
            table.warn(f"{header!r} has frozen stretches ({quality.summary(frozen)})")
        profiles.append(
            Profile(
                role=role,
                name=table.name,
                header=header,
                grid=grid,
                step=series.step,
                dated=rows.dated,
                zone=rows.zone,
                rows=len(rows.start),
                duplicates=series.duplicates,
                repeats=repeats,
            )
        )
    return profiles


def _undated(rows: Rows, layout: Layout) -> tuple[Series, bool]:
    """One day's rows, which must follow each other from midnight on."""
    table, column, start = layout.table, rows.columns[0], rows.start
    if len(start) > 15 * limits.MAX_PERIODS:
        raise InputError(
            f"{table.name} has {len(start):,} rows without dates, and a day may have "
            f"{limits.MAX_PERIODS:,} periods: give the rows dates, and pick the day with --date"
        )
    step = usual_step(np.sort(start)) or max(int(rows.length[0]), 0) or 3600
    if step > 3 * 3600:
        raise InputError(f"{table.name} has a row every {step / 3600:g} hours: give every hour one")
    if start.min() == step and start.max() == DAY:  # stamped at the periods' ends
        start = start - step
    times, counts = np.unique(start, return_counts=True)
    twice = times[counts > 1]
    order = np.argsort(start, kind="stable")
    repeats = bool(
        len(start) * step == DAY + 3600 == (len(times) + len(twice)) * step
        and len(twice) * step == 3600 == np.ptp(twice) + step
        and twice[0] < _NIGHT
    )
    if repeats:  # the second pass of that hour, and all after it, come an hour later
        again = np.zeros(len(start), bool)
        again[order[1:]] = np.diff(start[order]) == 0
        start = start + 3600 * (again | (start > twice[-1]))
        order = np.argsort(start)
    elif len(twice):
        first, second = np.flatnonzero(start == twice[0])[:2]
        raise InputError(
            f"{column.where(second)}: a duplicate of the period on {table.row_word} "
            f"{column.rows[first]}; delete one, or give the rows dates"
        )
    start = start[order]
    if start[-1] > 3600 * limits.MAX_PERIODS:
        raise InputError(
            f"{column.where(order[-1])}: hour {start[-1] // 3600:,} is past the limit of "
            f"{limits.MAX_PERIODS:,} periods; shorten the table"
        )
    # A missing period stays a gap, unless it is the hour that the date's clocks skip.
    values = rows.values[:, order]
    if start[0]:
        raise InputError(
            f"{column.where(order[0])}: the first period begins at "
            f"{start[0] // 3600:02}:{start[0] % 3600 // 60:02}; begin at midnight, with hour 0 or 1"
        )
    return Series(start, np.full(len(start), step), values, step), repeats
