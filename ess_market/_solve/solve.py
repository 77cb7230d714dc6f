"""Solve one model, and read it out as a verified schedule."""

from __future__ import annotations

from typing import Any

import pyomo.core as pyo

import bilevel
from ess_market._activation.statistics import Statistics
from ess_market._case.assumptions import assumptions
from ess_market._case.case import Case, has_prices
from ess_market._case.doubts import doubts
from ess_market._errors import NoSchedule
from ess_market._model.build import build, ladders, outcomes
from ess_market._model.clearing import Ladder
from ess_market._solve.defaults import DEFAULT_GAP
from ess_market._solve.extract import placed_orders, stored_energy, tables
from ess_market._solve.profit import expected_profit
from ess_market._solve.result import Schedule
from ess_market._solve.start import start_without_depth
from ess_market._solve.tables import Outcome, averaged

WHY_NONE = {
    "infeasible": (
        "no schedule keeps the stored energy in range and meets the end-of-day target; "
        "check unit.initial_mwh, unit.target_mwh and the held reserve, or allow a larger epsilon"
    ),
    "unbounded": (
        "the profit has no bound, because in some period the market cannot clear without the "
        "unit; add rival capacity or lower the reserve needs"
    ),
    "unknown": "the solve ended before it found a schedule; allow more time or use another method",
}


def solve(case: Case, statistics: Statistics, **options: Any) -> Schedule:
    """Schedule against given statistics."""
    up, down = ladders(case, statistics)
    model = build(case, statistics)
    if has_prices(case) and case.prices.depth:
        options = start_without_depth(model, case, statistics, options)
    return solve_model(model, case, up, down, statistics.days, statistics.synthetic, **options)


def solve_model(
    model: pyo.ConcreteModel,
    case: Case,
    up: Ladder,
    down: Ladder,
    training_days: int,
    synthetic: bool,
    *,
    gap: float = DEFAULT_GAP,
    **options: Any,
) -> Schedule:
    result = bilevel.solve(model, rel_gap=gap, **options)
    status = str(result.status)
    if status not in ("optimal", "feasible") or result.objective is None:
        if result.interrupted:
            raise KeyboardInterrupt
        raise NoSchedule("; ".join([WHY_NONE[status], *result.notes]), status, result.seconds)
    found = []
    for block, scenario in outcomes(model, case):
        periods, levels = tables(block, scenario, up, down)
        periods = periods.assign(**stored_energy(block))
        found.append(Outcome(periods, levels, expected_profit(case, periods, levels)))
    mean = averaged(found)
    return Schedule(
        status=status,
        expected_profit=float(result.objective),
        bound=_finite(result.bound),
        gap=_finite(result.gap),
        verified=bool(result.verified),
        seconds=result.seconds,
        method=result.method,
        notes=(*assumptions(case), *doubts(case), *result.notes),
        interrupted=result.interrupted,
        profit=mean.profit,
        synthetic=synthetic,
        training_days=training_days,
        case=case,
        periods=mean.periods,
        levels=mean.levels,
        limit_orders=placed_orders(model.bids),
        scenarios=tuple(found) if len(found) > 1 else (),
    )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and abs(value) < float("inf") else None
