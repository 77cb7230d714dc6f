"""Load and wind in one file, with dates or as a single day without."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ess_market import _limits as limits
from ess_market._data.layout import Layout
from ess_market._data.minutes import frozen, summary, to_minutes
from ess_market._data.rows import Rows, read_rows
from ess_market._data.series import Series, add_parts, to_megawatts, to_series
from ess_market._errors import InputError
from ess_market._operators.plain import WIND, WIND_PART
from ess_market._tables.clock import usual_step
from ess_market._tables.stamps import DAY
from ess_market._tables.table import Column

_NIGHT = 4 * 3600  # clocks go back before this time of day


@dataclass(frozen=True)
class Profile:
    """Load or wind by the minute: since 1970 if it is dated, and since midnight if not."""

    role: str
    name: str
    header: str
    grid: pd.DataFrame
    step: int
    dated: bool
    zone: str
    rows: int
    duplicates: int
    repeats: bool  # an undated table lists an hour twice, as on a 25-hour day
    forecast: bool


def profile_columns(layout: Layout) -> dict[str, list[int]]:
    """The columns that add up to load and to wind, such as onshore and offshore."""
    found: dict[str, list[int]] = {"load": [], "wind": []}
    for role in found:
        with suppress(InputError):  # a column named by hand may be in another file
            found[role] = layout.all(role)
        if len(found[role]) > len(layout.named.get(role, ())) and not _add_up(layout, found[role]):
            layout.one(role)  # refuses rivals, by name
    by_source = layout.all("source") and not layout.all("cost")  # one row for each type of plant
    if by_source and not found["wind"] and "wind" not in layout.named:
        found["wind"] = layout.all("generation")[:1]
    return {role: columns for role, columns in found.items() if columns}


def _add_up(layout: Layout, columns: list[int]) -> bool:
    """Whether each is another part of one area's wind."""
    parts = {part[0] for index in columns if (part := WIND_PART.search(layout.keys[index]))}
    return len(parts) == len(columns) and len(set(map(layout.area, columns))) == 1


def check_named(layouts: list[Layout]) -> None:
    """A column that the user named must be in one of the files, or the sum would lack a part."""
    for role in ("load", "wind"):
        names = layouts[0].named.get(role, ())
        for name in names:
            if not any(layout.find(name) for layout in layouts):
                holders = [layout for layout in layouts if role in profile_columns(layout)]
                if len(names) > 1 or not holders:
                    raise (holders or layouts)[0].lacks(f"column {name!r}", role)


def read_profiles(layout: Layout, tz: str | None, minutes: int | None = None) -> list[Profile]:
    if not (found := profile_columns(layout)):
        raise layout.lacks("load or wind", "load", "wind")
    if layout.time_columns[1] is None:
        layout.table.warn("has no time column, so its rows are read as the periods in order")
    return [_profile(layout, role, columns, tz, minutes) for role, columns in found.items()]


def _profile(
    layout: Layout, role: str, wanted: list[int], tz: str | None, minutes: int | None
) -> Profile:
    table = layout.table
    header = " + ".join(table.header[index] for index in wanted)
    sources = layout.all("source") if role == "wind" else []

    def wind_rows(column: Column) -> np.ndarray:
        if (found := column.matches(WIND)).any():
            return found
        if not WIND.search(header) and "wind" not in layout.named:
            raise InputError(
                f"{table.name} has no wind rows: its {column.header!r} is "
                f"{', '.join(column.distinct()[1][:8])}; export it again with wind selected"
            )
        return ~found

    only = dict.fromkeys(sources[:1], wind_rows)
    parts = [index for index in only if _lists_wind(layout, index)]
    rows = read_rows(layout, wanted, tz, minutes=minutes, large=True, only=only, parts=parts)
    series, repeats = (to_series(rows, layout), False) if rows.dated else undated(rows, layout)
    to_megawatts(series, rows, layout, strict=False)
    values, column = add_parts(series.values, series.start), rows.columns[0]

    forecast = bool(re.search("(?i)forecast|ahead|pr[eé]vision", header))
    if forecast and role not in layout.named:
        table.warn(f"has no measured {role}, so the forecast {header!r} is read")
    if np.isnan(values).all():
        raise InputError(
            f"{table.name}: column {header!r} has no values; fill it in, or name another "
            f"with --column {role}=HEADER"
        )
    for part, mw in zip(rows.columns, rows.values, strict=True):
        if np.isnan(mw).all():
            table.warn(f"{part.header!r} has no values, and adds nothing to the {role}")
    if not rows.dated and np.isnan(values).any():
        raise column.error(np.isnan(rows.values).any(axis=0), "is no value: every period needs one")
    if role == "load" and (values < 0).any():
        raise column.error(rows.values[0] < 0, "is a negative load: correct it")
    if (negative := values < 0).any():
        table.warn(
            f"{negative.sum():,} wind value(s) are negative, down to {np.nanmin(values):g} MW, "
            "as when idle turbines draw power; they count as no wind"
        )
    grid = to_minutes(replace(series, values=np.maximum(values, 0)[None]), [role])
    if rows.dated and (stretches := frozen(grid, series.step)):
        table.warn(f"{header!r} has frozen stretches ({summary(stretches)})")
    return Profile(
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
        forecast=forecast,
    )


def _lists_wind(layout: Layout, index: int) -> bool:
    """A column "Type" may tell kinds of wind apart, which add up, or forecasts, which do not."""
    return bool(layout.table.columns([index])[index].matches(WIND).any())


def undated(rows: Rows, layout: Layout) -> tuple[Series, bool]:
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
