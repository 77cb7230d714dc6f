"""Put the two levels together."""

from __future__ import annotations

import pyomo.core as pyo

import bilevel
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case, load_mw, wind_mw
from ess_market._errors import InputError
from ess_market._model import storage
from ess_market._model.battery import declare_battery
from ess_market._model.clearing import Ladder, declare_clearing

# Each price is the dual of a balance, Eqs. 20-24. The last two are weighted by P[l,t].
PRICES = {
    "energy_price": "energy_balance",
    "up_price": "up_capacity",
    "down_price": "down_capacity",
    "weighted_up_price": "up_balancing",
    "weighted_down_price": "down_balancing",
}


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


def build(case: Case, statistics: Statistics) -> pyo.ConcreteModel:
    """The unit's scheduling problem as a Pyomo model with one follower, `market`."""
    up, down = ladders(case, statistics)
    m = unit_and_market(case, up, down)
    storage.declare_energy(m, case)
    storage.declare_guarantee(m, case, statistics)
    declare_objective(m, case, up, down)
    return m


def unit_and_market(case: Case, up: Ladder, down: Ladder) -> pyo.ConcreteModel:
    """The bids, the market that clears them, and its prices."""
    check_rivals(case)
    m = pyo.ConcreteModel(name="storage")
    m.bids = pyo.Block()
    storage.declare_bids(m.bids, case)

    m.market = bilevel.Follower()
    declare_clearing(m.market, case, m.bids, up, down)
    for price, balance in PRICES.items():
        m.add_component(price, bilevel.Dual(m.market.component(balance)))
    return m


def declare_objective(m: pyo.ConcreteModel, case: Case, up: Ladder, down: Ladder) -> None:
    profit = storage.profit(m, case, up, down)
    if case.unit.battery is not None:
        profit -= declare_battery(m, case, case.unit.battery)
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)


def check_rivals(case: Case) -> None:
    """If the rivals cannot cover a reserve need, the unit is pivotal and its price has no bound."""
    up, down = case.reserve.up_mw, case.reserve.down_mw
    thermal = sum(g.capacity_mw for g in case.generators)
    winds = [wind_mw(case, w) for w in case.wind_farms]
    loads = [load_mw(case, j) for j in case.demands]
    for t in range(case.periods):
        supply, load = thermal + sum(w[t] for w in winds), sum(j[t] for j in loads)
        if supply <= max(up, down):
            raise InputError(
                f"in period {t} the rivals have {supply:g} MW, which does not exceed the reserve "
                f"need of {max(up, down):g} MW, so the unit could ask any price; "
                "add generators or lower reserve.up_mw and reserve.down_mw"
            )
        if down and load <= down:
            raise InputError(
                f"in period {t} the load is {load:g} MW, so rivals cannot turn down by "
                f"reserve.down_mw ({down:g} MW) and the unit could ask any price; "
                "check that the load is in MW, or lower reserve.down_mw"
            )
