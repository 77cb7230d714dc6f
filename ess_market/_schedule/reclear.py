"""Clear the market again at given bids: as a plain LP, or with every tie against the unit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.core as pyo

import bilevel
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case, held_mw
from ess_market._model import storage
from ess_market._model.build import ladders, unit_and_market
from ess_market._model.clearing import declare_clearing
from ess_market._solve.extract import tables
from ess_market._solve.plain_lp import solve_with_prices
from ess_market._solve.profit import expected_profit
from ess_market._solve.result import Schedule
from ess_market._solve.tables import PRODUCTS, one_direction


def bid_values(bids: pd.DataFrame) -> dict[str, dict[tuple[str, int], float]]:
    """A table's offers and price bids under the model's names."""
    values: dict[str, dict[tuple[str, int], float]] = {}
    for product, (mode, quantity, price) in PRODUCTS.items():
        for name, column in ((quantity, f"{product}_offer_mw"), (price, f"{product}_bid")):
            by_period = {(mode, t): max(float(v), 0.0) for t, v in enumerate(bids[column])}
            values.setdefault(name, {}).update(by_period)
    return values


def worst_profit(schedule: Schedule, statistics: Statistics, bids: pd.DataFrame) -> float:
    """The least profit over all optimal clearings of `bids` and all their prices.

    Wear stays as in `schedule`.
    """
    case = schedule.case
    up, down = ladders(case, statistics)
    # The bids are given, so the rule on making them has nothing left to decide.
    m = unit_and_market(replace(case, unit=replace(case.unit, simultaneous=True)), up, down)
    m.profit = pyo.Objective(expr=storage.profit(m, case, up, down), sense=pyo.maximize)
    for name, values in bid_values(bids).items():
        for index, value in values.items():
            m.bids.component(name)[index].set_value(value, skip_validation=True)
    return float(bilevel.ties(m).worst) + schedule.profit["wear"]


def clear(schedule: Schedule, statistics: Statistics, bids: pd.DataFrame) -> Schedule:
    """What an independent clearing makes of `bids`. Ties fall as its solver leaves them."""
    case = schedule.case
    up, down = ladders(case, statistics)
    m = pyo.ConcreteModel()
    m.bids = pyo.Block()
    for name, values in bid_values(bids).items():
        m.bids.add_component(name, pyo.Param(list(values), initialize=values))
    m.market = pyo.Block()
    declare_clearing(m.market, case, m.bids, up, down)
    solve_with_prices(m)
    periods, levels = tables(m, case, up, down)
    periods = periods.assign(**implied_energy(case, statistics, periods, levels))
    profit = expected_profit(case, periods, levels)
    # The market does not look after the unit's store, so nothing is proven of this outcome.
    return replace(
        schedule,
        status="cleared",
        method="plain LP",
        verified=False,
        bound=None,
        gap=None,
        notes=(),
        expected_profit=sum(profit.values()),
        profit=profit,
        periods=periods,
        levels=levels,
    )


def implied_energy(
    case: Case, statistics: Statistics, periods: pd.DataFrame, levels: pd.DataFrame
) -> dict[str, np.ndarray]:
    """Eqs. 8-12 evaluated on cleared quantities."""
    unit = case.unit
    flow = storage.stored(unit, periods["charge_mw"], -periods["discharge_mw"]).to_numpy()
    e = unit.start_mwh + case.period_hours * flow.cumsum()

    def reserved(direction: str, held_factor: float) -> np.ndarray:
        rows = one_direction(levels, direction)
        moved = storage.stored(unit, rows["charge_mw"], rows["discharge_mw"]).to_numpy()
        by_level = np.diff(moved.reshape(case.periods, -1), axis=1, prepend=0)
        held = np.array(held_mw(case, direction)) * held_factor * case.reserve.lead_hours
        return held + case.period_hours * by_level.cumsum(axis=0)

    drawn = reserved("up", storage.stored(unit, 0, 1))
    added = reserved("down", storage.stored(unit, 1, 0))
    up, down = statistics.up, statistics.down
    return {
        "stored_mwh": e,
        "expected_mwh": e + (down.mean * added - up.mean * drawn).sum(axis=1),
        "lowest_mwh": e - (up.quantile * drawn).sum(axis=1),
        "highest_mwh": e + (down.quantile * added).sum(axis=1),
    }
