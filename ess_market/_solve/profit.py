"""The expected profit by market, summed from a schedule's tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ess_market._case.case import Case
from ess_market._case.curves import Curves


def profit_by_period(
    case: Case, periods: pd.DataFrame, levels: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Eq. 2 by market and period, from the reported prices and quantities."""
    unit, p = case.unit, periods
    energy = (p["energy_price"] - unit.discharge_cost) * p["discharge_mw"]
    energy = energy - (p["energy_price"] + unit.charge_cost) * p["charge_mw"]
    capacity = sum(
        p[f"{side}_price"] * (p[f"charge_{side}_mw"] + p[f"discharge_{side}_mw"])
        for side in ("up", "down")
    )
    sign = np.where(levels["direction"] == "up", 1, -1)
    by_level = levels["probability"] * (
        (levels["price"] + sign * unit.charge_cost) * levels["charge_mw"]
        + (levels["price"] - sign * unit.discharge_cost) * levels["discharge_mw"]
    )
    balancing = np.bincount(levels["period"], by_level)
    markets = {"energy": energy, "capacity": capacity, "balancing": balancing}
    return {name: case.period_hours * np.asarray(eur) for name, eur in markets.items()}


def expected_profit(case: Case, periods: pd.DataFrame, levels: pd.DataFrame) -> dict[str, float]:
    unit, wear = case.unit, 0.0
    if unit.battery is not None:
        path = np.r_[unit.start_mwh, periods["expected_mwh"]]
        wear = float(Curves.of(unit, unit.battery).wear(path))
    markets = profit_by_period(case, periods, levels)
    return {name: float(eur.sum()) for name, eur in markets.items()} | {"wear": 0.0 - wear}
