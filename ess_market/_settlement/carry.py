"""What one day hands to the next at gate closure."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ess_market._case.unit import Unit
from ess_market._solve.result import Schedule


def next_unit(schedule: Schedule, gate_closure_mwh: float) -> Unit:
    """The unit as the next day's schedule must see it, given the energy stored at gate closure.

    Its initial energy adds the trades still to come, and its held reserve is the mean of what
    is still to be held, in the MW of the mode that `Unit` assumes.
    """
    case, unit = schedule.case, schedule.case.unit
    count = round(case.reserve.lead_hours / case.period_hours)
    first = max(0, case.periods - count)
    into, out_of = unit.charge_efficiency, 1 / unit.discharge_efficiency
    rest = schedule.periods.iloc[first:]
    trades = case.period_hours * (into * rest.charge_mw - out_of * rest.discharge_mw).sum()

    def held(direction: str, factor: float) -> tuple[float, ...]:
        rows = schedule.levels[schedule.levels.direction == direction]
        moved = (into * rows.charge_mw + out_of * rows.discharge_mw).to_numpy()
        by_level = np.diff(moved.reshape(case.periods, -1), axis=1, prepend=0)[first:].sum(axis=0)
        return tuple(np.maximum(by_level, 0) / max(count, 1) / factor)

    return replace(
        unit,
        initial_mwh=float(np.clip(gate_closure_mwh + trades, unit.min_energy_mwh, unit.energy_mwh)),
        held_up_mw=held("up", out_of),
        held_down_mw=held("down", into),
    )
