"""Fig. 12: the four units of Table III."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ess_market._case.curves import Curves
from ess_market._case.unit import Battery, Unit
from ess_market._report import figures as draw
from ess_market._report.document import Figure, Finding, Section, Table
from ess_market._study.context import Context, Plan
from ess_market._study.outcome import BY_MARKET, EX_POST, PROOF, Outcome, earns_more, tabulate

NO_LIMIT = "unit 4, limit ignored"
DETAILED = ("unit 3", "unit 4", NO_LIMIT)


def jobs(context: Context) -> Plan:
    case, battery = context.case, context.battery
    rules: dict[str, Any] = {
        name: getattr(case.unit, name) for name in ("min_bid", "max_bid", "simultaneous")
    }
    units = {f"unit {n}": replace(Unit.from_paper(n), **rules) for n in (1, 2, 3, 4)}
    units["unit 4"] = replace(units["unit 4"], battery=battery)
    unlimited = replace(battery, charge_limit=(1.0,) * len(battery.charge_limit))
    units[NO_LIMIT] = replace(units["unit 4"], battery=unlimited)
    return {name: context.job(replace(case, unit=unit)) for name, unit in units.items()}


def section(context: Context, jobs: Plan) -> Section:
    battery = context.battery
    outcomes = {
        name: context.outcome(job, battery if name in DETAILED else None)
        for name, job in jobs.items()
    }
    table = tabulate(outcomes, "unit", [*PROOF, *BY_MARKET, "wear (EUR)"])
    ex_post = tabulate(outcomes, "unit", [*EX_POST, "charging limit (MWh/day)"])
    curves = pd.DataFrame(
        {
            "charging limit (% of charge power)": [100 * x for x in battery.charge_limit],
            "wear from full (millionths of life)": [1e6 * x for x in battery.wear],
        },
        index=pd.Index([100 * x for x in battery.state_of_charge], name="state of charge (%)"),
    )
    items: list[str | Table | Figure] = [
        "Unit 1 is like pumped hydro, unit 2 is a small battery and unit 3 is like compressed air. "
        "Unit 4 is unit 3 with the appendix's charging limit and wear. Units 3 and 4 are both "
        "settled against that detailed battery, as is a unit that plans for the wear alone. The "
        "last column is the part of the undelivered energy that the charging limit refuses. It "
        "is penalised like the rest, but reliability counts only an empty or full store.",
        Table("units", "The units' expected profit by market.", table),
        Table("units-ex-post", "Their results on the test days.", ex_post),
        Table(
            "battery",
            "Unit 4's curves. The paper does not publish its own, so these are assumptions. "
            f"The capital cost is {battery.capital_cost:g} EUR/kWh.",
            curves,
        ),
    ]
    shown = {name: outcomes[name].schedule for name in ("unit 2", "unit 3", "unit 4")}
    found = {name: schedule for name, schedule in shown.items() if schedule is not None}
    if found:
        items.append(Figure("fig12-units", "Fig. 12. The units' schedules.", draw.schedules(found)))

    findings = [
        _arbitrage(table),
        earns_more(
            "Ignoring the charging limit and wear costs profit.",
            ("unit 4", outcomes["unit 4"]),
            ("unit 3", outcomes["unit 3"]),
        ),
        _limit_alone(outcomes["unit 4"], outcomes[NO_LIMIT], battery),
    ]
    return Section("Storage technologies", items, findings)


def _arbitrage(table: pd.DataFrame) -> Finding:
    claim = "The small battery lives on arbitrage."
    share = 100 * table["energy (EUR)"] / table["expected (EUR)"].where(lambda eur: eur > 1)
    if pd.isna(share["unit 2"]):
        return Finding(claim, "Unit 2 has no schedule that earns a profit.", None)
    other = "" if pd.isna(share["unit 1"]) else f", and {share['unit 1']:.0f} % of unit 1's"
    measured = (
        f"The energy market gives {share['unit 2']:.0f} % of unit 2's expected profit{other}. "
        "It is negative where the unit buys energy there to sell it as balancing."
    )
    return Finding(claim, measured, bool(share["unit 2"] > 50))


def _limit_alone(aware: Outcome, unaware: Outcome, battery: Battery) -> Finding:
    claim = "Ignoring the charging limit alone costs profit."
    if unaware.schedule is not None:
        unit, periods = unaware.schedule.case.unit, unaware.schedule.periods
        curves = Curves.of(unit, battery)
        before = np.r_[unit.start_mwh, periods.expected_mwh[:-1]]
        if (
            periods.charge_mw <= np.interp(before, curves.energy_mwh, curves.charge_mw) + 1e-3
        ).all():
            # Any difference ex post is then the solver's choice between equally good plans.
            return Finding(claim, "The plan that ignores the limit keeps within it anyway.", None)
    return earns_more(claim, ("unit 4", aware), ("the plan for wear alone", unaware))
