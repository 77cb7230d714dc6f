"""Rows as a series in time: sorted, without duplicates and in MW."""

import datetime as dt
from dataclasses import dataclass

import numpy as np

from ess_market import _limits as limits
from ess_market._data.layout import Layout
from ess_market._data.rows import Rows
from ess_market._errors import InputError
from ess_market._tables.clock import usual_step
from ess_market._tables.stamps import DAY, NONE

_TO_MW = {"MW": 1.0, "kW": 1e-3, "GW": 1e3, "MWh": 1.0, "kWh": 1e-3}


@dataclass
class Series:
    start: np.ndarray  # ascending seconds since 1970
    length: np.ndarray  # seconds
    values: np.ndarray  # [column, row]
    step: int
    duplicates: int = 0


def moment(seconds: float) -> str:
    return (dt.datetime(1970, 1, 1) + dt.timedelta(seconds=int(seconds))).isoformat() + "Z"


def duration(seconds: float) -> str:
    for size, name in ((DAY, "day"), (3600, "hour"), (60, "minute"), (1, "second")):
        if seconds >= 2 * size or seconds == size or size == 1:
            count = round(seconds / size, 1)
            return f"{count:,.10g} {name}{'' if count == 1 else 's'}"
    raise AssertionError


def to_series(rows: Rows, layout: Layout, coarsest: int = 3 * 3600) -> Series:
    """In the file's own unit."""
    table = layout.table
    start, length, values, part = rows.start, rows.length, rows.values, rows.part
    check_span(int(start.min()), int(start.max()), table.name)
    duplicates = 0
    if not (np.diff(start) > 0).all():
        order = np.argsort(start, kind="stable") if part is None else np.lexsort((part, start))
        start, length, values = start[order], length[order], values[:, order]
        new = np.diff(start, prepend=start[0] - 1) > 0
        if part is not None:
            part = part[order]
            new |= np.diff(part, prepend=-1) != 0
        if duplicates := int((~new).sum()):
            values = _merge_duplicates(values, new, order, rows)
            start, length = start[new], length[new]
        if part is not None:
            start, first = np.unique(stamps := start, return_index=True)
            length = length[first]
            wide = np.full((len(values), part.max() + 1, len(start)), np.nan)
            wide[:, part[new], np.searchsorted(start, stamps)] = values
            values = np.stack([add_parts(parts, start) for parts in wide])

    step = usual_step(start) or max(int(length[0]), 0)
    if not step:
        raise InputError(f"{table.name} has a single time stamp, so its step is unknown")
    if step > coarsest:
        raise InputError(
            f"{table.name} has a row every {duration(step)}, which is too coarse: use hourly or "
            "finer data; if the time of day is in another column, name it with --column time=HEADER"
        )
    if (length == NONE).all():
        length = _lengths(start, step)
        if layout.options.stamps == "end":
            start = start - length
    else:  # a label that spans a clock change is an hour off
        length = np.where((length == NONE) | (length > 3600), step, length)
        length = np.minimum(length, np.diff(start, append=start[-1] + DAY))
    return Series(start, length, values, step, duplicates)


def _lengths(start: np.ndarray, step: int) -> np.ndarray:
    """The step, except in stretches of a day or more that keep another one."""
    steps = np.diff(start, append=start[-1] + step)
    length = np.full(len(start), step)
    if (steps != step).any():
        begins = np.flatnonzero(np.diff(steps, prepend=0))
        counts = np.diff(begins, append=len(steps))
        own = (steps[begins] < step) | ((steps[begins] <= 3600) & (steps[begins] * counts >= DAY))
        length = np.where(np.repeat(own, counts), steps, length)
    return length


def _merge_duplicates(
    values: np.ndarray, new: np.ndarray, order: np.ndarray, rows: Rows
) -> np.ndarray:
    heads = np.flatnonzero(new)
    low, high = (extreme.reduceat(values, heads, axis=1) for extreme in (np.fmin, np.fmax))
    clash = (high - low > 1e-9).any(axis=0)
    column = rows.columns[0]
    shown = heads[clash][0] if clash.any() else np.flatnonzero(~new)[0] - 1
    one, other = order[shown], order[shown + 1]
    example = (
        f"{column.table.row_word}s {column.rows[one]} and {column.rows[other]}, "
        f"{moment(rows.start[one])}"
    )
    if clash.sum() > max(len(heads) / 2, 1):
        raise InputError(
            f"{column.table.name} has several rows with different values for most times "
            f"({example}): keep one area or product, or name the time column with --column"
        )
    message = f"{(~new).sum():,} duplicate time stamp(s) ({example}); "
    if clash.any():
        message += f"{clash.sum():,} disagree and count as gaps"
        if rows.assumed_zone:
            message += " (if the clocks went back there, name the zone with --data-tz)"
    else:
        message += "they agree, and each is counted once"
    column.table.warn(message)
    return np.where(clash, np.nan, low)


def add_parts(parts: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The sum of [part, row]. It is unknown where a part that reports that day has no value."""
    known = ~np.isnan(parts)
    day = start // DAY - start.min() // DAY
    expected = np.stack([np.bincount(day, weights=row)[day] > 0 for row in known])
    whole = known.any(axis=0) & (known == expected).all(axis=0)
    return np.where(whole, np.nansum(parts, axis=0), np.nan)


def to_megawatts(series: Series, rows: Rows, layout: Layout, strict: bool) -> list[str]:
    """Converts in place, and returns the units read. `strict` refuses where MWh is as likely."""
    units: list[str] = []
    for values, stated, column in zip(series.values, rows.units, rows.columns, strict=True):
        # The option holds for every file of a command, so what a file says of itself comes first.
        asked = layout.options.quantity_unit
        unit = stated or layout.export.unit or asked
        if asked not in (None, unit) and not units:
            layout.table.warn(f"{column.header!r} is in {unit}, so --quantity-unit is not used")
        if unit is None and series.step != 3600:
            doubt = f"{column.header!r} does not say whether it is in MW or in MWh per row"
            if strict and series.step > 60:
                raise InputError(
                    f"{layout.table.name}: {doubt}, which differ {3600 / series.step:g}-fold: give "
                    "--quantity-unit MW or --quantity-unit MWh (or kW, or kWh), or put the unit in "
                    "the header"
                )
            if not units:
                layout.table.warn(f"{doubt}; read as MW (--quantity-unit settles it)")
        units.append(unit or "MW")
        if units[-1] != "MW":
            values *= _TO_MW[units[-1]] * (3600 / series.length if "h" in units[-1] else 1)
    return units


def check_span(first: int, last: int, name: str) -> None:
    if last - first > limits.MAX_YEARS * 366 * DAY:
        raise InputError(
            f"{name}: the data runs from {moment(first)} to {moment(last)}, and the limit is "
            f"{limits.MAX_YEARS} years; correct a mistyped year, or use less history"
        )
