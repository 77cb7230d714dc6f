"""The strategic unit beside the same unit as a price taker."""

from __future__ import annotations

import pandas as pd

from ess_market._report import figures as draw
from ess_market._report.document import Figure, Section, Table
from ess_market._study.context import Context, Plan
from ess_market._study.price_taker import measures, price_taker, reserve_price, system_cost_of

TITLE = "Market power"
WITHHELD = {
    "sales": "energy sold (MWh)",
    "purchases": "energy bought (MWh)",
    "upward reserve": "upward reserve sold (MW h)",
    "downward reserve": "downward reserve sold (MW h)",
}


def jobs(context: Context) -> Plan:
    return {"own": context.job(context.case)}


def section(context: Context, jobs: Plan) -> Section:
    case, schedule = context.case, context.outcome(jobs["own"]).schedule
    if schedule is None:
        return Section(TITLE, ["The case has no schedule, so there is nothing to compare."])
    statistics = context.statistics(case)
    outcomes = {
        "price taker": price_taker(case, statistics),
        "strategic": (schedule.periods, schedule.levels, system_cost_of(schedule, statistics)),
    }
    table = pd.DataFrame({name: measures(case, *outcome) for name, outcome in outcomes.items()})
    table["difference"] = change = table["strategic"] - table["price taker"]
    hourly = {
        name: pd.DataFrame(
            {
                "energy price (EUR/MWh)": p["energy_price"],
                "upward reserve, with balancing (EUR/MW/h)": reserve_price(case, p, levels, "up"),
                "net sale (MW)": p["discharge_mw"] - p["charge_mw"],
                "upward reserve (MW)": p["charge_up_mw"] + p["discharge_up_mw"],
            }
        )
        for name, (p, levels, _) in outcomes.items()
    }
    withheld = pd.DataFrame(
        {"withheld over the day (MWh or MW h)": [0.0 - change[row] for row in WITHHELD.values()]},
        index=pd.Index(WITHHELD, name="product"),
    )
    items: list[str | Table | Figure] = [
        "As a price taker the unit lets the market dispatch it at its true costs, under the same "
        "limits and the same guarantee. That is the outcome of least system cost. Bidding "
        f"strategically changes its expected profit by {change['expected profit (EUR)']:+,.0f} "
        f"EUR, the system's cost by {change['system cost (EUR)']:+,.0f} EUR and what consumers "
        f"pay by {change['paid by consumers (EUR)']:+,.0f} EUR. Where several outcomes cost the "
        "system the same, the price taker's figures are those of one of them.",
        Table("market-power", "The day under both behaviours.", table.rename_axis("measure")),
        Table(
            "withheld",
            "What the strategic unit trades less than the price taker; negative is more.",
            withheld,
        ),
        Figure(
            "market-power",
            "Prices and the unit's quantities under both behaviours.",
            draw.market_power(hourly, case.period_hours),
        ),
        Table(
            "market-power-by-period",
            "The figures behind the chart.",
            pd.concat(hourly, names=["behaviour", "period"]),
            folded=True,
        ),
    ]
    return Section(TITLE, items)
