"""The layout of a schedule's two tables."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

# A table inside the package. It becomes a DataFrame only when asked for, as pandas loads slowly.
Columns = dict[str, np.ndarray]

MODE_NAMES = {"ch": "charge", "dis": "discharge"}
# A product's name in the tables -> its mode, and its quantity and price among the model's bids.
PRODUCTS = {
    f"{name}{suffix}": (mode, quantity, price)
    for suffix, quantity, price in (("", "p", "o"), ("_up", "u", "o_u"), ("_down", "d", "o_d"))
    for mode, name in MODE_NAMES.items()
}
ENERGY_COLUMNS = ["stored_mwh", "expected_mwh", "lowest_mwh", "highest_mwh"]
PERIOD_COLUMNS = [
    "start",
    "energy_price",
    "up_price",
    "down_price",
    *(f"{product}_{part}" for product in PRODUCTS for part in ("offer_mw", "bid", "mw")),
    *ENERGY_COLUMNS,
]
LEVEL_COLUMNS = [
    "period",
    "direction",
    "level",
    "volume_mw",
    "probability",
    "price",
    "charge_mw",
    "discharge_mw",
]


def from_rows(rows: Sequence[Mapping[str, Any]], names: Iterable[str]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in names}


def to_rows(table: Columns) -> list[dict[str, Any]]:
    values = zip(*(column.tolist() for column in table.values()), strict=True)
    return [dict(zip(table, row, strict=True)) for row in values]


def one_direction(levels: Columns, direction: str) -> Columns:
    picked = levels["direction"] == direction
    return {name: column[picked] for name, column in levels.items()}
