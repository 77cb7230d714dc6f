"""The activation signal, on a regular grid of minutes."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_market._data import minutes
from ess_market._data.layout import Layout
from ess_market._data.product import afrr_rows
from ess_market._data.rows import Rows, read_rows
from ess_market._data.running_mean import undo_running_mean
from ess_market._data.series import duration, to_megawatts, to_series
from ess_market._errors import DataWarning, InputError
from ess_market._operators.plain import AFRR, IMBALANCE_PRICE, OTHER_RESERVE, PRICE
from ess_market._tables.headers import is_money
from ess_market._tables.options import ReadOptions

Files = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]

MAX_MW = 1e5  # more than any system activates, so a misread or a placeholder
_NOT_ACTIVATION = re.compile(
    r"cost|load|demand|wind|solar|imbalance|up|down|pos|neg|plus|minus|igcc"
)


@dataclass
class Signal:
    """One file's activation, and how it was read."""

    grid: pd.DataFrame
    step: int
    rows: int
    duplicates: int
    headers: dict[str, str]
    unit: str
    zone: str
    running_mean: bool
    frozen: list[minutes.Stretch]


def as_list(paths: Files) -> list[str | os.PathLike[str]]:
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    if not files:
        raise InputError("no file was given: name at least one")
    return files


def read_activation(
    paths: Files, *, tz: str | None = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Read activated reserve from one file or several, in any supported format.

    Args:
        paths: The files, in any order.
        tz: The zone of stamps without an offset, where neither the file nor its format has one.
        options: What settles an ambiguous file.

    Returns:
        `up_mw` and `down_mw`, both non-negative, for every minute from the first to the last, on
        a UTC index. Both are NaN in gaps. Whatever may bias a result raises a `DataWarning`.
    """
    files, grids, messages = as_list(paths), [], []
    for path in files:
        layout = Layout(path, options)
        grids.append(read_signal(layout, tz).grid)
        messages += layout.table.warnings
    if len(files) > 12 and len(messages) > 12:  # an archive of daily files repeats itself
        messages[10:] = [f"{len(messages) - 10:,} more such warnings; `inspect` shows a file's own"]
    grid = minutes.join(grids, [os.fspath(file) for file in files], messages)
    if gaps := minutes.gaps(grid):
        where = os.fspath(files[0]) if len(files) == 1 else "activation data"
        messages.append(gap_message(where, gaps))
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=2)
    return grid


def gap_message(where: str, gaps: list[minutes.Stretch]) -> str:
    return f"{where}: gaps ({minutes.summary(gaps)}); they stay unknown, and do not count as zeros"


def read_signal(layout: Layout, tz: str | None) -> Signal:
    table = layout.table
    found = activation_columns(layout)
    if layout.time_columns[1] is None:
        raise layout.lacks("time column", "time")
    wanted = list(found.values())
    rows = read_rows(layout, wanted, tz, only=afrr_rows(layout, wanted))
    if not rows.dated:
        raise layout.lacks("dates beside its times", "date")
    if rows.assumed_zone:
        table.warn(f"the stamps have no offset, and are read in {rows.zone} (--data-tz settles it)")
    for values, column in zip(rows.values, rows.columns, strict=True):
        if np.isnan(values).all():
            raise InputError(f"{table.name}: column {column.header!r} has no values")
    if "signed" not in found:
        _make_positive(rows, layout)

    series = to_series(rows, layout)
    units = to_megawatts(series, rows, layout, strict=True)
    if (
        peak := max(np.fmax.reduce(series.values, None), -np.fmin.reduce(series.values, None))
    ) > MAX_MW:
        sizes = np.abs(np.nan_to_num(rows.values))
        raise rows.columns[int(sizes.max(axis=1).argmax())].error(
            sizes.max(axis=0) == sizes.max(),
            f"means {peak:,.0f} MW: empty the cell if it is a placeholder, "
            "or check --quantity-unit and --decimal",
        )
    running = "signed" not in found and undo_running_mean(series, layout)
    if "signed" in found:
        series.values = _split_signed(series.values[0], rows.columns[0].header, layout)
    if (unknown := np.isnan(series.values).any(axis=0)).all():
        raise InputError(f"{table.name} has no row with both an upward and a downward value")
    series.values[:, unknown] = np.nan

    if (coarsest := int(series.length.max())) > 90:
        table.warn(
            f"rows of {duration(coarsest)} are coarser than a minute. Averaging hides the peaks: "
            "the low levels' use is overstated and the high levels' understated, which biases "
            "the balancing profit and makes the reliability of high levels look better than it is"
        )
    grid = minutes.to_minutes(series, ["up_mw", "down_mw"])
    if frozen := minutes.frozen(grid, series.step):
        table.warn(
            f"frozen stretches, in which no value moves ({minutes.summary(frozen)}); they are "
            "used as they are, so empty those cells if the meter had failed"
        )
    headers = {role: table.header[index] for role, index in found.items()}
    return Signal(
        grid, series.step, len(rows.start), series.duplicates, headers, units[0], rows.zone,
        running, frozen,
    )  # fmt: skip


def activation_columns(layout: Layout) -> dict[str, int]:
    if "signed" not in layout.named:
        up, down = layout.one("up"), layout.one("down")
        if up is not None and down is not None:
            return {"up": up, "down": down}
        if up is not None or down is not None:
            role = "up" if up is None else "down"
            half = layout.lacks(f"column of {role}ward activation", role)
            raise InputError(f"{half}, or give --column signed=HEADER if one holds both")
    signed = layout.one("signed")
    # Beside imbalance prices, a net volume is the system's imbalance unless it says otherwise.
    if signed is not None and (
        "signed" in layout.named
        or AFRR.search(layout.keys[signed])
        or not layout.has(IMBALANCE_PRICE)
    ):
        return {"signed": signed}

    name, header = layout.table.name, layout.table.header
    others = [i for i, text in enumerate(header) if text and i not in layout.time_columns]
    error = f"{layout.lacks('aFRR activation', 'up', 'down')}, or --column signed=HEADER"
    if roles := [r for r in ("load", "wind") if r not in layout.named and layout.all(r)]:
        raise InputError(f"{error}. It holds {' and '.join(roles)}, which --day reads")
    if reserves := [found[0] for i in others if (found := OTHER_RESERVE.search(header[i]))]:
        raise InputError(f"{error}. It holds {reserves[0]}, which is not aFRR")
    if (
        any(PRICE.search(layout.keys[i]) or is_money(header[i]) for i in others)
        or signed is not None
    ):
        hint = layout.export.activation_hint or "export the activated volumes instead"
        raise InputError(
            f"{name} holds prices, and no activation that is known as aFRR: {hint}. Its columns "
            f"are {layout.listing}; if it does hold aFRR, give --column up=HEADER "
            "--column down=HEADER"
        )
    if len(others) != 1:
        raise InputError(error)
    if _NOT_ACTIVATION.search(layout.keys[others[0]]):
        lone = header[others[0]]
        raise InputError(
            f"{name} has no aFRR activation by that name, only the column {lone!r}: if that is "
            f'aFRR, with a sign for each direction, give --column "signed={lone}"'
        )
    return {"signed": others[0]}


def _make_positive(rows: Rows, layout: Layout) -> None:
    """Downward volumes come with either sign. A few strays of the other sign become gaps."""
    asked = layout.options.down_sign
    for values, column, downward in zip(rows.values, rows.columns, (False, True), strict=True):
        negative, positive = np.count_nonzero(values < 0), np.count_nonzero(values > 0)
        if downward and (asked == "negative" or (asked is None and negative > positive)):
            np.subtract(0.0, values, out=values)
            negative, positive = positive, negative
        if not negative:
            continue
        settled = downward and asked is not None
        if negative > (positive if settled else positive / 100):
            remedy = "give --column signed=HEADER if it holds both directions"
            if settled:
                remedy = f"--down-sign {asked} does not fit this file"
            elif downward:
                remedy = "give the sign of downward as --down-sign positive or --down-sign negative"
            raise column.error(
                values < 0,
                f"is one of {negative:,} values with the opposite sign to {positive:,} others: "
                + remedy,
            )
        row = int(np.argmax(values < 0))
        layout.table.warn(
            f"{negative:,} value(s) of {column.header!r} have the wrong sign, first on "
            f"{layout.table.row_word} {column.rows[row]} ({column.text(row)}); they count as gaps"
        )
        values[values < 0] = np.nan


def _split_signed(values: np.ndarray, header: str, layout: Layout) -> np.ndarray:
    if layout.options.down_sign is None:
        lopsided = "" if (values < 0).any() else ", though none is negative"
        layout.table.warn(
            f"{header!r} is read as one signed column, with negative values as downward{lopsided}. "
            "Operators differ in the sign of downward: --down-sign negative confirms it, and "
            "--down-sign positive turns it round"
        )
    upward = -values if layout.options.down_sign == "positive" else values
    return np.stack([np.maximum(upward, 0), np.maximum(-upward, 0)]) + 0.0  # no -0.0
