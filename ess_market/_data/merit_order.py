"""Rival generators from a table."""

import os
import re
import unicodedata
import warnings
from collections import Counter
from typing import Any

import numpy as np

from ess_market import _limits as limits
from ess_market._data.layout import Layout
from ess_market._errors import DataWarning, InputError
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
    path: str | os.PathLike[str], *, options: ReadOptions | None = None
) -> list[dict[str, Any]]:
    """Read one generator a row: `name`, `capacity_mw`, `cost` in EUR/MWh, and the reserve
    capacity prices `up_cost` and `down_cost` in EUR/MW, which are 0 without such a column."""
    layout = Layout(path, options)
    generators = read_generators(layout)
    for message in layout.table.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)
    return generators


def read_generators(layout: Layout) -> list[dict[str, Any]]:
    table = layout.table
    found = {role: i for role in ("name", *_FIELDS) if (i := layout.one(role)) is not None}
    if missing := [role for role in ("capacity", "cost") if role not in found]:
        raise layout.lacks(" or ".join(missing) + " column", *missing)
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


def _names(column: Column | None, count: int) -> list[str]:
    if column is None:
        return [f"G{number}" for number in range(1, count + 1)]
    if column.table.guessed_encoding and not "".join(column.distinct()[1]).isascii():
        column.table.warn("the names are not UTF-8, and are read as cp1252 (see --encoding)")
    texts = (unicodedata.normalize("NFC", column.text(row)) for row in range(count))
    tidy = (re.sub(r"[\s\x00-\x1f]+", " ", text).strip() for text in texts)
    names = [name or f"G{number}" for number, name in enumerate(tidy, 1)]
    counts = Counter(names)
    if (repeated := np.array([counts[name] > 1 for name in names])).any():
        raise column.error(repeated, "names more than one generator: give each its own name")
    return names
