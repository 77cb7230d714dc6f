"""Put the two levels together."""

from __future__ import annotations

from typing import Any

import pyomo.environ as pyo

import bilevel
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case
from ess_market._errors import InputError
from ess_market._model import storage
from ess_market._model.battery import declare_battery
from ess_market._model.clearing import Ladder, declare_clearing


def ladders(case: Case, statistics: Statistics) -> tuple[Ladder, Ladder]:
    shape = (case.periods, case.reserve.levels)
    for side in (statistics.up, statistics.down):
        for name, values in vars(side).items():
            if values.shape != shape:
                raise InputError(
                    f"the statistics' {name} has the shape {values.shape}, but the case has "
                    f"{shape[0]} periods and {shape[1]} levels; fit them for this case"
                )
    return (
        Ladder.uniform(case.reserve.up_mw, statistics.up.probability),
        Ladder.uniform(case.reserve.down_mw, statistics.down.probability),
    )


def build(case: Case, statistics: Statistics) -> Any:
    """The unit's scheduling problem as a Pyomo model with one follower, `market`."""
    up, down = ladders(case, statistics)
    m = unit_and_market(case, up, down)
    storage.declare_guarantee(m, case, statistics)
    declare_objective(m, case, up, down)
    return m


def unit_and_market(case: Case, up: Ladder, down: Ladder) -> Any:
    m = pyo.ConcreteModel(name="storage")
    m.bids = pyo.Block()
    storage.declare_bids(m.bids, case)

    m.market = bilevel.Follower()
    declare_clearing(m.market, case, m.bids, up, down)
    m.energy_price = bilevel.Dual(m.market.energy_balance)
    m.up_price = bilevel.Dual(m.market.up_capacity)
    m.down_price = bilevel.Dual(m.market.down_capacity)
    m.weighted_up_price = bilevel.Dual(m.market.up_balancing)
    m.weighted_down_price = bilevel.Dual(m.market.down_balancing)

    storage.declare_energy(m, case)
    return m


def declare_objective(m: Any, case: Case, up: Ladder, down: Ladder) -> None:
    profit = storage.profit(m, case, up, down)
    if case.unit.battery is not None:
        profit -= declare_battery(m, case, case.unit.battery)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
