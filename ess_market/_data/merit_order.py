"""Rival generators from a table."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from ess_market import _limits as limits
from ess_market._data.layout import Layout
from ess_market._data.rows import read_rows
from ess_market._errors import DataWarning, InputError
from ess_market._tables.clock import usual_step
from ess_market._tables.headers import stated_unit
from ess_market._tables.numbers import parse_numbers
from ess_market._tables.options import ReadOptions
from ess_market._tables.table import Column

_FIELDS = {
    "capacity": "capacity_mw",
    "cost": "cost",
    "up_cost": "up_cost",
    "down_cost": "down_cost",
}
_TOTAL = re.compile(r"(grand )?(totaa?l|sum(me)?|gesamt):?", re.I)


def read_merit_order(
    path: str | os.PathLike[str], *, tz: str | None = None, options: ReadOptions | None = None
) -> list[dict[str, Any]] | pd.DataFrame:
    """Read one generator a row: `name`, `capacity_mw`, `cost` in EUR/MWh, and the reserve
    capacity prices `up_cost` and `down_cost` in EUR/MW, which are 0 without such a column.

    A table with a time column gives what `read_by_period` does.
    """
    layout = Layout(path, options)
    generators = read_by_period(layout, tz) if is_by_period(layout) else read_generators(layout)
    for message in layout.table.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return generators


def is_by_period(layout: Layout) -> bool:
    """A column such as "date" or "step" may also just describe each generator."""
    time, name = layout.time_columns[1], layout.one("name")
    if time is None or "time" in layout.named:
        return time is not None

    def repeats(index: int) -> bool:
        cells = layout.table.columns([index])[index].cells.dropna().astype(str).str.strip()
        return bool(cells[cells != ""].duplicated().any())

    clock = time in (*layout.all("time"), *layout.all("period"))
    clock &= layout.keys[time] not in ("step", "hours")
    return clock if name is None else repeats(name) or (clock and repeats(time))


def read_by_period(layout: Layout, tz: str | None) -> pd.DataFrame:
    """A row for each generator and `start`, which is in seconds since 1970 or since midnight.

    Its `attrs` say whether it is `dated`, and give its `step` in seconds.
    """
    table, found = layout.table, _columns(layout)
    roles = [role for role in _FIELDS if role in found]
    rows = read_rows(layout, [found[role] for role in roles], tz)
    frame = pd.DataFrame({"start": rows.start} | dict.fromkeys(_FIELDS.values(), 0.0))
    for role, column in zip(roles, rows.columns, strict=True):
        frame[_FIELDS[role]] = _values(column, role, layout)
    frame["name"] = "G" + (frame.groupby("start").cumcount() + 1).astype(str)
    if "name" in found:
        names = table.columns([found["name"]])[found["name"]]
        names = names[names.rows.get_indexer(rows.columns[0].rows)]
        frame["name"] = [_tidy(names.text(row)) or name for row, name in enumerate(frame["name"])]
        if (twice := frame.duplicated(["start", "name"]).to_numpy()).any():
            raise names.error(twice, "comes twice in its period: give each offer its own name")
    if frame["name"].nunique() > limits.MAX_GENERATORS:
        raise InputError(
            f"{table.name} names more than {limits.MAX_GENERATORS:,} generators, the limit: "
            "merge those of equal cost"
        )
    frame.attrs = {"dated": rows.dated, "step": usual_step(np.unique(rows.start)) or 3600}
    return frame


def _columns(layout: Layout) -> dict[str, int]:
    found = {role: i for role in ("name", *_FIELDS) if (i := layout.one(role)) is not None}
    if missing := [role for role in ("capacity", "cost") if role not in found]:
        raise layout.lacks(" or ".join(missing) + " column", *missing)
    return found


def read_generators(layout: Layout) -> list[dict[str, Any]]:
    table, found = layout.table, _columns(layout)
    if unused := [h for i, h in enumerate(table.header) if h and i not in found.values()]:
        table.warn(f"the columns {', '.join(map(repr, unused))} are not used (see --column)")
    loaded = table.columns(list(found.values()))
    columns = {role: loaded[index] for role, index in found.items()}
    count = len(columns["cost"].rows)
    if count > limits.MAX_GENERATORS:
        raise InputError(
            f"{table.name} has {count:,} rows, and the limit is {limits.MAX_GENERATORS:,} "
            "generators: merge those of equal cost"
        )
    texts = {role: [c.text(row) for row in range(count)] for role, c in columns.items()}
    keep = np.array([any(cells) for cells in zip(*texts.values(), strict=True)])
    if not keep.any():
        raise InputError(f"{table.name} has a header but no data rows; export it again")
    last = np.flatnonzero(keep)[-1]
    if last and _TOTAL.fullmatch(next(cells[last] for cells in texts.values() if cells[last])):
        table.warn(f"left out the totals on {table.row_word} {columns['cost'].rows[last]}")
        keep[last] = False
    columns = {role: column[keep] for role, column in columns.items()}

    names = _names(columns.get("name"), int(keep.sum()))
    values = {
        field: _values(columns[role], role, layout) if role in columns else np.zeros(len(names))
        for role, field in _FIELDS.items()
    }
    return [
        {"name": name} | {field: float(column[row]) for field, column in values.items()}
        for row, name in enumerate(names)
    ]


def _values(column: Column, role: str, layout: Layout) -> np.ndarray:
    unit = stated_unit(column.header)
    values = parse_numbers(column, layout.options.decimal, None, unit or "MW", role == "capacity")
    if np.isnan(values).any():
        raise column.error(np.isnan(values), "is no value: every generator needs one")
    if role != "capacity":
        if unit not in (None, "MW", "MWh"):
            raise InputError(f"{column.table.name}: give {column.header!r} per MW or MWh")
        return values
    if (values < 0).any():
        raise column.error(values < 0, "is a negative capacity: correct it")
    return values * {"kW": 1e-3, "GW": 1e3}.get(unit or "", 1.0)


def _tidy(name: str) -> str:
    return re.sub(r"[\s\x00-\x1f]+", " ", unicodedata.normalize("NFC", name)).strip()


def _names(column: Column | None, count: int) -> list[str]:
    if column is None:
        return [f"G{number}" for number in range(1, count + 1)]
    if column.table.guessed_encoding and not "".join(column.distinct()[1]).isascii():
        column.table.warn("the names are not UTF-8, and are read as cp1252 (see --encoding)")
    names = [_tidy(column.text(row)) or f"G{row + 1}" for row in range(count)]
    counts = Counter(names)
    if (repeated := np.array([counts[name] > 1 for name in names])).any():
        raise column.error(repeated, "names more than one generator: give each its own name")
    return names
