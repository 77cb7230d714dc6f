"""The activation signal, on a regular grid of minutes."""

import os
from collections.abc import Iterable

import pandas as pd

from ess_market._data.options import ReadOptions

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def read_activation(
    paths: Paths, *, tz: str | None = None, options: ReadOptions | None = None
) -> pd.DataFrame:
    """Activated reserve by the minute: `up_mw` and `down_mw` on a UTC index, NaN in gaps."""
    files = [paths] if isinstance(paths, str | os.PathLike) else list(paths)
    frame = pd.concat(pd.read_csv(file, index_col=0) for file in files)
    frame.index = pd.to_datetime(frame.index.str[:19], format="ISO8601", utc=True).rename("time")
    return frame[["up_mw", "down_mw"]].astype(float).sort_index().asfreq("min")
