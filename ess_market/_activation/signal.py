"""Check a user's activation signal, and put it on an even grid."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ess_market._errors import InputError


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


def on_grid(activation: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The signal, and its step in minutes, which divides every period and meets every midnight."""
    check_signal(activation)
    try:
        frame = activation[["up_mw", "down_mw"]].astype(float).tz_convert("UTC")
    except (TypeError, ValueError) as error:
        raise InputError(f"activation must hold numbers: {error}") from None
    if any((mw < 0).any() or np.isinf(mw).any() for mw in (frame[c].to_numpy() for c in frame)):
        raise InputError("activation must be finite and not negative: downward MW count positive")
    frame, step = _evenly(frame)
    # Quarter-hours are the coarsest grid that every time zone's midnight lies on.
    fine = int(np.gcd.reduce([step, 15, frame.index[0].minute]))
    if fine != step:
        index = pd.date_range(frame.index[0], periods=len(frame) * step // fine, freq=f"{fine}min")
        frame = frame.reindex(index, method="ffill")
    return frame, fine


def _evenly(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows in order with none missing, and their step in minutes."""

    minute = pd.Timedelta(minutes=1)
    if frame.index.freq == minute:  # as the readers give it
        return frame, 1
    if not frame.index.is_monotonic_increasing:
        frame = frame.sort_index()
    steps = np.diff(frame.index.tz_localize(None).to_numpy())
    step = pd.Timedelta(steps.min())
    if step == pd.Timedelta(0):
        raise InputError(f"activation has two rows for {frame.index[steps.argmin()]}")
    if step < minute:
        return frame.resample(minute).mean(), 1
    if (steps % steps.min()).any() or step % minute:
        raise InputError("activation is not on an even grid of whole minutes; resample it")
    return frame.asfreq(step) if steps.max() != steps.min() else frame, step // minute
