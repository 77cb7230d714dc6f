"""The layout of a schedule's two tables."""

import pandas as pd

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


def one_direction(levels: pd.DataFrame, direction: str) -> pd.DataFrame:
    return levels[levels["direction"] == direction]
