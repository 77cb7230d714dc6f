"""Cut an activation history into days, each laid over the case's periods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from ess_market._case.case import Case, clock_minutes, held_mw
from ess_market._errors import InputError

MINUTE = pd.Timedelta(minutes=1)
MAX_SAMPLES = 150_000_000  # each way; 20 years cut into days are 16 million


@dataclass(frozen=True)
class Paths:
    """Activation in MW as (days, samples), from gate closure to the end of the last period.

    The first `lead` samples lie before midnight. NaN marks a gap.
    """

    dates: pd.DatetimeIndex
    up: np.ndarray
    down: np.ndarray
    lead: int
    per_period: int
    step_hours: float
    synthetic: bool = False

    def __len__(self) -> int:
        return len(self.dates)

    def take(self, days: Any) -> Paths:
        """The days that a mask, slice or list of positions picks."""
        return Paths(
            self.dates[days],
            self.up[days],
            self.down[days],
            self.lead,
            self.per_period,
            self.step_hours,
            self.synthetic,
        )

    def by_period(self, direction: str) -> np.ndarray:
        """The delivery day alone, as (days, periods, samples)."""
        signal = getattr(self, direction)[:, self.lead :]
        return signal.reshape(len(self), signal.shape[1] // self.per_period, self.per_period)


def cut_days(activation: pd.DataFrame | Paths, case: Case) -> Paths:
    """Every day of which `activation` holds some part.

    Periods are matched by the local clock, so a day with a clock change meets a day without one
    by repeating or skipping an hour. A day keeps the hours before its midnight as its lead.
    """
    if isinstance(activation, Paths):
        return activation
    frame, step = _regular(activation, pd.Timedelta(minutes=case.day.period_minutes))
    ends = frame.index[[0, -1]].tz_convert(case.timezone).tz_localize(None).normalize()
    dates = pd.date_range(ends[0], ends[1], freq="D")
    if "days" in activation.attrs:  # one part of an interleaved split
        dates = dates[dates.isin(pd.to_datetime(list(activation.attrs["days"])))]
    if dates.empty:
        raise InputError("the activation data holds none of the days listed in its attrs")

    per_period = case.day.period_minutes * MINUTE // step
    if len(dates) * case.periods * per_period > MAX_SAMPLES:
        raise InputError(
            f"{len(dates):,} days of history, each laid over {case.periods:,} periods, pass the "
            f"limit of {MAX_SAMPLES:,} samples; shorten the history or the horizon"
        )
    clock = np.array(clock_minutes(case))
    first_pass = np.r_[True, clock[1:] > np.maximum.accumulate(clock)[:-1]]
    local = pd.DatetimeIndex((dates.to_numpy()[:, None] + clock.astype("timedelta64[m]")).ravel())
    starts = local.tz_localize(
        case.timezone, ambiguous=np.tile(first_pass, len(dates)), nonexistent="shift_forward"
    )
    position = np.asarray((starts - frame.index[0]) // step).reshape(len(dates), -1)

    lead = case.reserve.lead_hours * 60 * MINUTE // step
    before = max(0, lead - position.min())
    after = max(0, position.max() + per_period - len(frame))

    def gathered(column: str) -> np.ndarray:
        padded = np.pad(frame[column].to_numpy(), (before, after), constant_values=np.nan)
        head = sliding_window_view(padded, lead)[before + position[:, 0] - lead]
        day = sliding_window_view(padded, per_period)[before + position]
        return np.hstack([head, day.reshape(len(dates), -1)])

    up, down = gathered("up_mw"), gathered("down_mw")
    gap = np.isnan(up) | np.isnan(down)
    up[gap] = down[gap] = np.nan
    synthetic = bool(activation.attrs.get("synthetic", False))
    paths = Paths(dates, up, down, lead, per_period, step / (60 * MINUTE), synthetic)
    seen = ~gap[:, lead:].all(axis=1)
    if not seen.any():
        raise InputError("the activation data has no value in any period of the day")
    return paths if seen.all() else paths.take(seen)


def held_reserve_mwh(paths: Paths, case: Case) -> np.ndarray:
    """What the reserve held since gate closure has added to each day's store by midnight."""
    unit, moved = case.unit, np.zeros(len(paths))
    factors = {"up": -1 / unit.discharge_efficiency, "down": unit.charge_efficiency}
    for direction, factor in factors.items():
        held = np.r_[0, np.cumsum(held_mw(case, direction))]
        if held.any():
            volumes = np.linspace(0, getattr(case.reserve, f"{direction}_mw"), len(held))
            called = np.interp(getattr(paths, direction)[:, : paths.lead], volumes, held)
            moved += factor * called.sum(axis=1) * paths.step_hours
    return moved


def check_signal(activation: pd.DataFrame) -> None:
    if not isinstance(activation, pd.DataFrame) or not {"up_mw", "down_mw"} <= set(activation):
        raise InputError(
            "activation must be a DataFrame with the columns up_mw and down_mw; "
            "read_activation makes one from files"
        )
    index = activation.index
    if not isinstance(index, pd.DatetimeIndex) or index.tz is None or index.hasnans:
        raise InputError("activation needs a DatetimeIndex with a time zone; use tz_localize")
    if len(index) < 2:
        raise InputError("activation needs at least two rows")


def _regular(activation: pd.DataFrame, period: pd.Timedelta) -> tuple[pd.DataFrame, pd.Timedelta]:
    """The signal on an even grid whose step divides the period and is a minute or more."""
    check_signal(activation)
    try:
        frame = activation[["up_mw", "down_mw"]].astype(float).tz_convert("UTC")
    except (TypeError, ValueError) as error:
        raise InputError(f"activation must hold numbers: {error}") from None
    if any((mw < 0).any() or np.isinf(mw).any() for mw in (frame[c].to_numpy() for c in frame)):
        raise InputError("activation must be finite and not negative: downward MW count positive")
    if frame.index.freq == MINUTE and frame.index[0].second == 0:  # as the readers give it
        return frame, MINUTE
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index()
    steps = np.diff(frame.index.tz_localize(None).to_numpy())
    step = pd.Timedelta(steps.min())
    if step == pd.Timedelta(0):
        raise InputError(f"activation has two rows for {frame.index[steps.argmin()]}")
    if step < MINUTE:
        return frame.resample(MINUTE).mean(), MINUTE
    if (steps % steps.min()).any() or step % MINUTE:
        raise InputError("activation is not on an even grid of whole minutes; resample it")
    if steps.max() != steps.min():
        frame = frame.asfreq(step)
    # Quarter-hours are the coarsest grid that every time zone's midnight lies on.
    fine = MINUTE * int(
        np.gcd.reduce([step // MINUTE, period // MINUTE, 15, frame.index[0].minute])
    )
    if fine != step:
        grid = pd.date_range(frame.index[0], periods=len(frame) * (step // fine), freq=fine)
        held = np.repeat(frame.to_numpy(), step // fine, axis=0)
        frame = pd.DataFrame(held, grid, frame.columns)
    return frame, fine
