"""Fig. 9: how many levels the merit order needs."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pyomo.core as pyo

from ess_market._case.case import held_mw
from ess_market._model.build import build
from ess_market._report import figures as draw
from ess_market._report.document import Figure, Finding, Section, Table
from ess_market._study.context import Context, Plan
from ess_market._study.outcome import EX_POST, PROOF, tabulate

SIZE = ["variables", "rows", "complementarity pairs"]


def jobs(context: Context) -> Plan:
    case, found = context.at_risk(0.0), {}
    # Reserve held by level has no meaning for another number of levels; its total has.
    total: dict[str, Any] = {
        f"held_{side}_mw": min(sum(held_mw(case, side)), getattr(case.reserve, f"{side}_mw"))
        for side in ("up", "down")
    }
    for levels in context.level_counts:
        unit = case.unit if levels == case.reserve.levels else replace(case.unit, **total)
        reserve = replace(case.reserve, levels=levels)
        found[levels] = context.job(replace(case, unit=unit, reserve=reserve))
    return found


def _size(model: pyo.ConcreteModel) -> tuple[int, int, int]:
    rows = model.market.component_data_objects(pyo.Constraint)
    bounds = sum(v.has_lb() for v in model.market.component_data_objects(pyo.Var))
    return model.nvariables(), model.nconstraints(), bounds + sum(not r.equality for r in rows)


def section(context: Context, jobs: Plan) -> Section:
    outcomes = {levels: context.outcome(job) for levels, job in jobs.items()}
    table = tabulate(outcomes, "levels", [*PROOF, *SIZE, "expected (EUR)", *EX_POST])
    table[SIZE] = [_size(build(job.case, context.statistics(job.case))) for job in jobs.values()]
    error = (table["expected (EUR)"] - table["ex post (EUR)"]).dropna()
    measured = ", ".join(f"{eur:+,.0f} EUR at L = {levels}" for levels, eur in error.items())
    finding = Finding(
        "Expected and ex-post profit converge as L grows.",
        f"Expected less ex post is {measured}." if len(error) else "No schedule was found.",
        bool(error.abs().is_monotonic_decreasing) if len(error) > 1 else None,
    )
    items: list[str | Table | Figure] = [
        "The model takes a level that is reached as fully activated, so few levels overstate the "
        "balancing energy. All rows use epsilon 0. Sizes are those of the model as declared, "
        "before it is reformulated.",
        Table("levels", "Profit, size and time by the number of levels.", table),
        Figure("fig09-levels", "Fig. 9. The effect of the number of levels.", draw.levels(table)),
    ]
    return Section("Number of levels", items, [finding])
