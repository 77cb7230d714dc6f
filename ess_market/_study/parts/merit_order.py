"""Fig. 11: planning for pro-rata or hourly-averaged activation, and meeting a merit order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ess_market._activation.scenarios import hourly_averaged
from ess_market._activation.statistics import Statistics, fit
from ess_market._case.case import Case
from ess_market._report import figures as draw
from ess_market._report.document import Figure, Finding, Section, Table
from ess_market._solve.job import Job
from ess_market._study.context import EPSILONS, Context, Plan
from ess_market._study.outcome import EX_POST, PROOF, tabulate
from ess_market._study.parts.signal import energy_shares


def pro_rata(context: Context, case: Case) -> Statistics:
    """Every level is used alike, by the signal's share of the whole need.

    The market and the risk of each level stay as they are, so that only this belief differs.
    """
    levels = case.reserve.levels
    pooled_case = replace(
        case,
        unit=Case().unit,
        reserve=replace(case.reserve, levels=1),
        risk=replace(case.risk, epsilon=case.risk.epsilon / levels),
    )
    pooled, own = context.statistics(pooled_case), context.statistics(case)
    sides = {}
    for name in ("up", "down"):
        spread = {k: np.repeat(v, levels, axis=1) for k, v in vars(getattr(pooled, name)).items()}
        del spread["probability"]
        sides[name] = replace(getattr(own, name), **spread)
    return replace(own, **sides)


def jobs(context: Context) -> Plan:
    hourly = hourly_averaged(context.train, context.case)
    beliefs = {
        "merit order": context.statistics,
        "pro rata": lambda case: pro_rata(context, case),
        "hourly average": lambda case: fit(case, hourly),
    }
    return {
        (name, case.risk.epsilon): Job(case, statistics(case))
        for name, statistics in beliefs.items()
        for case in map(context.at_risk, EPSILONS)
    }


def section(context: Context, jobs: Plan) -> Section:
    outcomes = {key: context.outcome(job) for key, job in jobs.items()}
    table = tabulate(outcomes, ["planned for", "epsilon"], [*PROOF, "expected (EUR)", *EX_POST])
    own, pooled = (table.loc[name, "reliability (%)"] for name in ("merit order", "pro rata"))
    both = (pooled - own).dropna()
    measured = "; ".join(
        f"epsilon {e:g}: {pooled[e]:.1f} % against {own[e]:.1f} %" for e in both.index
    )
    lower, higher = (both < 0).any(), (both > 0).any()
    finding = Finding(
        "Planning for pro rata overstates reliability.",
        f"Reliability when planned for pro rata and for the merit order, at {measured}."
        if measured
        else "No schedule was found.",
        None if lower == higher else bool(lower),
    )
    first = energy_shares(context.test, context.case).iloc[0]
    items: list[str | Table | Figure] = [
        f"Level 1 delivers {first.iloc[0]:.0f} % of the upward energy. Pro rata would give it "
        f"{first.iloc[1]:.0f} %, and hourly averages {first.iloc[2]:.0f} %. Each schedule below is "
        "planned under one of these views, and settled against the real merit order, minute by "
        "minute.",
        Table("merit-order", "Ex-post results by the activation that was planned for.", table),
        Figure(
            "fig11-merit-order",
            "Fig. 11. The cost of a wrong view of activation.",
            draw.merit_order(table),
        ),
    ]
    return Section("Merit order against pro rata and hourly averages", items, [finding])
