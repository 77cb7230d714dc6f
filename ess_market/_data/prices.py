"""Day-ahead prices, and the prices of reserve capacity."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from ess_market._data.activation import Files, as_list
from ess_market._data.layout import Layout
from ess_market._data.load_wind import undated
from ess_market._data.minutes import join, to_minutes
from ess_market._data.price_columns import capacity_columns, energy_column, row_filters
from ess_market._data.rows import read_rows
from ess_market._data.series import to_series
from ess_market._errors import DataWarning, InputError
from ess_market._tables.headers import stated_zone
from ess_market._tables.options import ReadOptions
from ess_market._tables.stamps import DAY
from ess_market._zones import CENTRAL_EUROPE, zone_with_offset
from ess_market._zones import zone as time_zone

_OTHER_MONEY = re.compile(
    r"(?i)(?<![a-z])(gbp|usd|chf|dkk|nok|sek|pln|czk|huf|ron|bgn)(?![a-z])|[£$]"
)
_CENTS = re.compile(r"(?i)(?<![a-z])(euro?)?(ct|cents?|c)\s*(/|per|_)\s*kwh")


def read_prices(
    paths: Files,
    *,
    zone: str | None = None,
    tz: str | None = None,
    options: ReadOptions | None = None,
) -> pd.Series:
    """Day-ahead prices in EUR/MWh, by the start of each period. NaN marks a gap.

    Args:
        paths: One file, or several that follow each other.
        zone: The bidding zone to pick, such as "NL", from a file that has several.
        tz: The market's time zone. By default it is the file's own, and the index is in it.
        options: What settles an ambiguous file.

    A table without dates is indexed by the time since midnight.
    """
    return _read(paths, zone, tz, options, reserve=False)["price"]


def read_reserve_prices(
    paths: Files,
    *,
    zone: str | None = None,
    tz: str | None = None,
    options: ReadOptions | None = None,
) -> pd.DataFrame:
    """The columns `up` and `down` in EUR/MW for an hour. The arguments are `read_prices`'s."""
    return _read(paths, zone, tz, options, reserve=True)


def _read(
    paths: Files, zone: str | None, tz: str | None, options: ReadOptions | None, reserve: bool
) -> pd.DataFrame:
    layouts = [Layout(path, options) for path in as_list(paths)]
    tz = time_zone(tz or own_zone(layouts[0]) or "UTC").key
    grids, steps, dated = zip(
        *(minute_prices(each, zone, tz, reserve) for each in layouts), strict=True
    )
    names = [layout.table.name for layout in layouts]
    if len(grids) > 1 and not all(dated):
        raise InputError(f"{names[dated.index(False)]} has no dates: give it alone")
    messages = [message for layout in layouts for message in layout.table.warnings]
    grid = join(grids, names, messages)
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=3)
    first = grid.index[0].tz_convert(tz if all(dated) else "UTC").minute
    step = max(m for m in (15, 30, 60) if m == 15 or not (np.gcd.reduce(steps) % m or first % m))
    frame = grid.resample(f"{step}min", origin="start" if step > 15 else "epoch").mean().round(9)
    frame.index = frame.index.tz_convert(tz) if all(dated) else frame.index - frame.index[0]
    frame.attrs["source"] = " + ".join(names)
    return frame


def own_zone(layout: Layout) -> str | None:
    """The local time that the file is written in, where it says so."""
    times = [index for index in layout.time_columns if index is not None]
    stated = stated_zone(" ".join(layout.table.header[index] for index in times))
    cells = [cell for index in times for cell in layout.table.first_cells(index)[:1]]
    by_offset = next(filter(None, map(zone_with_offset, cells)), None)
    # The exports that count in UTC are of markets whose day is that of central Europe.
    export = layout.export.zone and CENTRAL_EUROPE
    return (stated if stated != "UTC" else None) or by_offset or export


def minute_prices(
    layout: Layout, zone: str | None, tz: str, reserve: bool
) -> tuple[pd.DataFrame, int, bool]:
    """The price of each minute, the shortest interval in minutes, and whether there are dates."""
    table = layout.table
    columns = capacity_columns(layout) if reserve else {"price": energy_column(layout, zone)}
    if layout.time_columns[1] is None:
        table.warn("has no time column, so its rows are read as the periods in order")
    rows = read_rows(layout, list(columns.values()), tz, only=row_filters(layout, zone))
    if rows.dated and rows.assumed_zone:
        table.warn(f"its times have no offset, and are read in {rows.zone} (see --data-tz)")
    for column, values, unit in zip(rows.columns, rows.values, rows.units, strict=True):
        if np.isnan(values).all():
            raise InputError(
                f"{table.name}: column {column.header!r} has no values; pick another with --zone "
                "or --column, or export it again once the prices are published"
            )
        if money := _OTHER_MONEY.search(column.header):
            raise InputError(f"{table.name}: {column.header!r} is in {money[0]}; convert it to EUR")
        if reserve and (values < 0).any():
            raise column.error(values < 0, "is a negative price of reserve: correct it")
        if unit in ("kW", "kWh"):
            values *= 10 if _CENTS.search(column.header) else 1000
    if rows.dated:
        series = to_series(rows, layout, coarsest=DAY if reserve else 3600)
    else:
        series = undated(rows, layout)[0]
    if series.step > 3600:  # a block is an hour longer where the clocks go back
        ahead = np.diff(series.start, append=series.start[-1] + series.step)
        series = replace(series, length=np.where(ahead <= series.step + 3600, ahead, series.length))
    step = int(np.gcd.reduce(np.maximum(series.length // 60, 1)))
    return to_minutes(series, list(columns)), step, rows.dated
