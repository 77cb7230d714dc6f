"""From a case and an activation history to a verified schedule."""

from typing import Any

import pandas as pd
import pyomo.core as pyo

from ess_market._activation.paths import Paths, cut_days
from ess_market._activation.statistics import fit
from ess_market._activation.synthetic import synthetic_history
from ess_market._calibration.next_day import calibrated_schedule
from ess_market._case.case import Case, as_case, is_calibrated
from ess_market._case.doubts import warn_of_doubts
from ess_market._errors import InputError
from ess_market._model.build import build
from ess_market._settlement.settle import with_replay
from ess_market._solve.defaults import with_defaults
from ess_market._solve.result import Schedule
from ess_market._solve.solve import solve


def schedule(
    case: Case | None = None,
    activation: pd.DataFrame | Paths | None = None,
    *,
    gap: float | None = None,
    **options: Any,
) -> Schedule:
    """Find the unit's most profitable bids, to within the relative `gap`.

    The gap is 0.001 by default, and 0.005 for bids in lots. Prices or trading rules bring a default
    `time_limit` of 40 seconds.
    With no `case` it is the built-in one, and with no `activation` the history is synthetic.
    The `options` go to `bilevel.solve`: `method`, `time_limit`, `progress` and so on.
    Raises `NoSchedule` if no schedule is found.
    """
    case, activation = _with_defaults(case, activation)
    options, history = with_defaults(case, options | {"gap": gap}), cut_days(activation, case)
    if is_calibrated(case):
        found = calibrated_schedule(case, history, **options)
    else:
        found = solve(case, fit(case, history), **options)
    return with_replay(found, history)


def build_model(
    case: Case | None = None, activation: pd.DataFrame | Paths | None = None
) -> pyo.ConcreteModel:
    """The Pyomo model that `schedule` solves, to extend or to hand to `bilevel` yourself."""
    case, activation = _with_defaults(case, activation)
    if is_calibrated(case):
        raise InputError(
            "the calibrated guarantee solves several models, so there is no single one to give; "
            "use the guarantee 'paper'"
        )
    return build(case, fit(case, activation))


def _with_defaults(
    case: Case | None, activation: pd.DataFrame | Paths | None
) -> tuple[Case, pd.DataFrame | Paths]:
    case = as_case(case)
    warn_of_doubts(case)
    return case, synthetic_history(case.timezone)[0] if activation is None else activation
