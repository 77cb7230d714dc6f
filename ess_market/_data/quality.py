"""Gaps and frozen stretches in a grid of minutes."""

from dataclasses import dataclass

import numpy as np

from ess_market._data.series import Minutes, duration, moment

FROZEN_MINUTES = 120  # a real signal can rest at its limit or at zero for an hour or so
FROZEN_ROWS = 8
IDLE_MINUTES = 360


@dataclass(frozen=True)
class Stretch:
    start: str  # UTC, in ISO 8601
    minutes: int


def _stretches(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _listed(grid: Minutes, begins: np.ndarray, lengths: np.ndarray) -> list[Stretch]:
    pairs = zip(begins.tolist(), lengths.tolist(), strict=True)
    return [Stretch(moment(60 * (grid.first + begin)), length) for begin, length in pairs]


def gaps(grid: Minutes) -> list[Stretch]:
    return _listed(grid, *_stretches(np.isnan(grid.values).any(axis=0)))


def frozen(grid: Minutes, step: int) -> list[Stretch]:
    """Stretches in which no value moves, as when a meter fails or a gap was filled."""
    same = np.logical_and.reduce([row[1:] == row[:-1] for row in grid.values])
    begins, lengths = _stretches(same)
    idle = (grid.values[:, begins] == 0).all(axis=0)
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
