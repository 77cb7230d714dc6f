"""Load and wind of a market day."""

import datetime as dt
import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_market._data.activation import Paths
from ess_market._data.options import ReadOptions


@dataclass(frozen=True)
class DayProfile:
    """Load and wind in each period of one day. `date` is None for a table without dates."""

    load_mw: np.ndarray
    wind_mw: np.ndarray
    period_minutes: int
    date: dt.date | None = None


@dataclass(frozen=True)
class DayTable:
    profile: DayProfile
    dated: bool = False

    def day(self, date: dt.date | None) -> DayProfile:
        return self.profile


def read_days(
    paths: Paths,
    *,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> DayTable:
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    frame = pd.read_csv(files[0]).astype(float)
    return DayTable(DayProfile(frame.load_mw.to_numpy(), frame.wind_mw.to_numpy(), 60))


def read_day(
    paths: Paths,
    *,
    date: dt.date | None = None,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> DayProfile:
    """Load and wind of one day."""
    return read_days(paths, tz=tz, period_minutes=period_minutes, options=options).day(date)
