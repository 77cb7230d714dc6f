"""What the optimal bids earn when ties do not go the unit's way, and what shaded bids earn."""

from __future__ import annotations

import pandas as pd

from ess_market._report.document import Figure, Section, Table
from ess_market._schedule.shading import shade
from ess_market._settlement.settle import settle
from ess_market._solve.result import Schedule
from ess_market._study.context import Context, Plan
from ess_market._study.outcome import BY_MARKET, EX_POST, ex_post_row

TITLE = "Bids that clear"


def jobs(context: Context) -> Plan:
    return {"own": context.job(context.case)}


def section(context: Context, jobs: Plan) -> Section:
    schedule = context.outcome(jobs["own"]).schedule
    if schedule is None:
        return Section(TITLE, ["The case has no schedule, so there are no bids to test."])
    shading = shade(schedule, context.statistics(context.case), context.tick)

    def row(outcome: Schedule) -> dict[str, float]:
        markets = {f"{market} (EUR)": eur for market, eur in outcome.profit.items()}
        ex_post = ex_post_row(settle(outcome, context.test))
        return {"expected (EUR)": outcome.expected_profit} | markets | ex_post

    rows = {
        ("optimal", "ties go to the unit"): row(schedule),
        ("optimal", "cleared independently"): row(shading.cleared),
        ("optimal", "ties go against it"): {"expected (EUR)": shading.ties_against},
        ("shaded", "cleared independently"): row(shading.shaded),
        ("shaded", "ties go against it"): {"expected (EUR)": shading.shaded_ties_against},
    }
    table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows, names=["bids", "clearing"]))
    items: list[str | Table | Figure] = [
        "The optimum bids exactly what its rivals cost and counts on winning each tie. A real "
        f"market need not oblige. The shaded bids are the best ones if every tie is lost, put on "
        f"ticks of {context.tick:g} EUR. The independent clearing solves Eqs. 19-39 as "
        "a plain LP that knows nothing of the unit's wishes or of its store. With the shaded "
        f"bids, the expected stored energy strays up to {shading.stray_mwh:.1f} MWh from the plan.",
        Table("ties", "Profit by who wins the ties.", table[[*BY_MARKET, *EX_POST]]),
        Table(
            "shaded-bids",
            "The shaded bids, in MW and in EUR/MWh or EUR/MW for an hour.",
            shading.bids.set_index("start"),
            folded=True,
        ),
    ]
    return Section(TITLE, items)
