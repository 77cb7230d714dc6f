"""An activation signal as plain arrays, so that a schedule can be made without pandas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ess_market._errors import InputError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Samples:
    """MW on an even grid, not negative, and NaN in gaps.

    `days` lists the dates that count, as YYYY-MM-DD, in one part of an interleaved split.
    """

    start: int  # seconds since 1970
    up: np.ndarray
    down: np.ndarray
    step_minutes: int = 1
    synthetic: bool = False
    days: tuple[str, ...] | None = None


def check_signal(activation: pd.DataFrame) -> None:
    import pandas as pd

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


def from_frame(activation: pd.DataFrame) -> Samples:
    """On a grid of whole minutes that divides every period and meets every midnight."""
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
    up, down = (frame[column].to_numpy() for column in frame)
    if fine != step:
        up, down = np.repeat(up, step // fine), np.repeat(down, step // fine)
    days = activation.attrs.get("days")
    return Samples(
        start=int(frame.index[0].timestamp()),
        up=up,
        down=down,
        step_minutes=fine,
        synthetic=bool(activation.attrs.get("synthetic", False)),
        days=None if days is None else tuple(days),
    )


def _evenly(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The rows in order with none missing, and their step in minutes."""
    import pandas as pd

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
