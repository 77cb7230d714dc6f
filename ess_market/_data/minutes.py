"""A table with a row for every minute, on a UTC index: making it, joining it, and its flaws."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_market._data.series import Series, check_span, duration, moment

FROZEN_MINUTES = 120  # a real signal can rest at its limit or at zero for an hour or so
FROZEN_ROWS = 8
IDLE_MINUTES = 360


def to_minutes(series: Series, names: list[str]) -> pd.DataFrame:
    """Finer rows are averaged, and a coarser row holds throughout its interval."""
    minute, values = series.start // 60, series.values
    spans = np.maximum((series.length + 30) // 60, 1)
    if (spans > 1).any():
        within = np.arange(spans.sum()) - np.repeat(np.cumsum(spans) - spans, spans)
        minute, values = np.repeat(minute, spans) + within, np.repeat(values, spans, axis=1)
    frame = pd.DataFrame(values.T, minute, names, copy=False)
    if not (np.diff(minute) > 0).all():
        frame = frame.groupby(level=0).mean()
    first, last = frame.index[[0, -1]]
    if last - first >= len(frame):
        frame = frame.reindex(range(first, last + 1))
    return frame.set_axis(_every_minute(60 * first, 60 * last))


def span(grid: pd.DataFrame) -> tuple[int, int]:
    """Seconds since 1970 at which the first minute begins and the last one ends."""
    first = int(grid.index[0].timestamp())
    return first, first + 60 * len(grid)


def _every_minute(first: int, last: int) -> pd.DatetimeIndex:
    ends = pd.to_datetime([first, last], unit="s", utc=True)
    return pd.date_range(*ends, freq="min", name="time", unit="ns")


def join(grids: Sequence[pd.DataFrame], names: Sequence[str], messages: list[str]) -> pd.DataFrame:
    """One grid from several files. Where they overlap, the one named last holds."""
    if len(grids) == 1:
        return grids[0]
    starts, ends = zip(*map(span, grids), strict=True)
    check_span(min(starts), max(ends), f"{names[0]} to {names[-1]}")
    index = _every_minute(min(starts), max(ends) - 60)
    joined = np.full((grids[0].shape[1], len(index)), np.nan)
    for grid, start, name in zip(grids, starts, names, strict=True):
        values = grid.to_numpy().T
        target = joined[:, (start - min(starts)) // 60 :][:, : len(grid)]
        known = ~np.isnan(values[0])
        if (both := known & ~np.isnan(target[0])).any():
            differ = (np.abs(target[:, both] - values[:, both]) > 1e-6).any(axis=0).sum()
            messages.append(
                f"{name}: {both.sum():,} minutes from {moment(start + 60 * both.argmax())} "
                f"are duplicates of a file named before it, and {differ:,} of them disagree; "
                "this file's values are used"
            )
        np.copyto(target, values, where=known)
    return pd.DataFrame(joined.T, index, grids[0].columns, copy=False)


@dataclass(frozen=True)
class Stretch:
    start: str  # UTC, in ISO 8601
    minutes: int


def _stretches(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _listed(grid: pd.DataFrame, begins: np.ndarray, lengths: np.ndarray) -> list[Stretch]:
    first = span(grid)[0]
    pairs = zip(begins.tolist(), lengths.tolist(), strict=True)
    return [Stretch(moment(first + 60 * begin), length) for begin, length in pairs]


def gaps(grid: pd.DataFrame) -> list[Stretch]:
    return _listed(grid, *_stretches(grid.isna().any(axis=1).to_numpy()))


def frozen(grid: pd.DataFrame, step: int) -> list[Stretch]:
    """Stretches in which no value moves, as when a meter fails or a gap was filled."""
    values = grid.to_numpy().T
    same = (values[:, 1:] == values[:, :-1]).all(axis=0)
    begins, lengths = _stretches(same)
    idle = (values[:, begins] == 0).all(axis=0)
    least = np.maximum(np.where(idle, IDLE_MINUTES, FROZEN_MINUTES), FROZEN_ROWS * step // 60)
    long = lengths + 1 >= least
    return _listed(grid, begins[long], lengths[long] + 1)


def summary(stretches: list[Stretch]) -> str:
    if not stretches:
        return "none"
    longest = max(stretches, key=lambda stretch: stretch.minutes)
    words = f"{duration(60 * longest.minutes)} from {longest.start}"
    if len(stretches) == 1:
        return words
    total = duration(60 * sum(stretch.minutes for stretch in stretches))
    return f"{len(stretches):,}, {total} in all; the longest is {words}"
