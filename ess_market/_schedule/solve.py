"""From a case and an activation history to a verified schedule."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import bilevel
from ess_market._activation.paths import Paths
from ess_market._activation.statistics import Statistics, fit
from ess_market._activation.synthetic import synthetic_history
from ess_market._case.case import Case, as_case, warn_of_wrong_date
from ess_market._errors import InputError, NoSchedule
from ess_market._model.build import build, ladders
from ess_market._model.clearing import Ladder
from ess_market._schedule.extract import stored_energy, tables
from ess_market._schedule.profit import expected_profit
from ess_market._schedule.result import Schedule

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_GAP = 1e-3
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


def schedule(
    case: Case | None = None,
    activation: pd.DataFrame | Paths | None = None,
    *,
    gap: float = DEFAULT_GAP,
    **options: Any,
) -> Schedule:
    """Find the unit's most profitable bids, to within the relative `gap`.

    With no `case` it is the built-in one, and with no `activation` the history is synthetic.
    The `options` go to `bilevel.solve`: `method`, `time_limit`, `progress` and so on.
    Raises `NoSchedule` if no schedule is found.
    """
    case, activation = _with_defaults(case, activation)
    options["gap"] = gap
    if is_calibrated(case):
        from ess_market._calibration.next_day import calibrated_schedule

        return calibrated_schedule(case, activation, **options)
    return solve(case, fit(case, activation), **options)


def build_model(case: Case | None = None, activation: pd.DataFrame | Paths | None = None) -> Any:
    """The Pyomo model that `schedule` solves, to extend or to hand to `bilevel` yourself."""
    case, activation = _with_defaults(case, activation)
    if is_calibrated(case):
        raise InputError(
            "the calibrated guarantee solves several models, so there is no single one to give; "
            "use the guarantee 'paper'"
        )
    return build(case, fit(case, activation))


def is_calibrated(case: Case) -> bool:
    return case.risk.guarantee == "calibrated" and not case.risk.worst_case


def _with_defaults(case: Case | None, activation: pd.DataFrame | Paths | None) -> tuple[Case, Any]:
    case = as_case(case)
    warn_of_wrong_date(case)
    return case, synthetic_history(case.timezone)[0] if activation is None else activation


def solve(case: Case, statistics: Statistics, **options: Any) -> Schedule:
    """Schedule against given statistics."""
    up, down = ladders(case, statistics)
    model = build(case, statistics)
    return solve_model(model, case, up, down, statistics.days, statistics.synthetic, **options)


def solve_model(
    model: Any,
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
    periods, levels = tables(model, case, up, down)
    periods |= stored_energy(model)
    return Schedule(
        status=status,
        expected_profit=float(result.objective),
        bound=_finite(result.bound),
        gap=_finite(result.gap),
        verified=bool(result.verified),
        seconds=result.seconds,
        method=result.method,
        notes=tuple(result.notes),
        interrupted=result.interrupted,
        profit=expected_profit(case, periods, levels),
        synthetic=synthetic,
        training_days=training_days,
        case=case,
        periods=periods,
        levels=levels,
    )


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and abs(value) < float("inf") else None
