"""Scenarios for the stochastic program: clusters of hourly-averaged days (Section III-B)."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, replace

import numpy as np

from ess_market._activation.paths import Paths, held_reserve_mwh
from ess_market._case.case import Case
from ess_market._errors import InputError

RESTARTS = 5


@dataclass(frozen=True)
class Scenarios:
    """`up` and `down` are MW as (scenarios, periods), and `weight` sums to 1.

    `held_mwh` is what the held reserve adds to the store before midnight in each scenario.
    """

    up: np.ndarray
    down: np.ndarray
    weight: np.ndarray
    held_mwh: np.ndarray
    days: int
    synthetic: bool


def hourly_averaged(paths: Paths, case: Case) -> Paths:
    """The clipped signal with each hour at its mean. A gap stays a gap."""
    starts = np.arange(0, paths.up.shape[1], round(1 / paths.step_hours))
    lengths = np.diff(starts, append=paths.up.shape[1])

    def averaged(signal: np.ndarray, need: float) -> np.ndarray:
        known = ~np.isnan(signal)
        total = np.add.reduceat(np.where(known, np.minimum(signal, need), 0), starts, axis=1)
        count = np.add.reduceat(known, starts, axis=1, dtype=float)
        return np.where(known, np.repeat(total / np.maximum(count, 1), lengths, axis=1), np.nan)

    up, down = averaged(paths.up, case.reserve.up_mw), averaged(paths.down, case.reserve.down_mw)
    return replace(paths, up=up, down=down)


def cluster(paths: Paths, case: Case, count: int) -> Scenarios:
    """The centres of `count` k-means clusters, or every distinct day if there are no more."""
    from scipy.cluster.vq import kmeans2

    hourly = hourly_averaged(paths, case)
    days = np.hstack([hourly.by_period(side).mean(axis=2) for side in ("up", "down")])
    held = held_reserve_mwh(hourly, case)
    whole = ~(np.isnan(days).any(axis=1) | np.isnan(held))
    if not whole.any():
        raise InputError("scenarios need training days without gaps, and every day has one")
    days, held = days[whole], held[whole]

    distinct, labels = np.unique(days, axis=0, return_inverse=True)
    if len(distinct) > count:
        least = np.inf
        for seed in range(RESTARTS):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "One of the clusters is empty")
                centres, found = kmeans2(days, count, iter=50, minit="++", seed=seed)
            spread = ((days - centres[found]) ** 2).sum()
            if spread < least:
                least, labels = spread, found
    members = [labels.ravel() == k for k in np.unique(labels)]
    up, down = np.hsplit(np.array([days[m].mean(axis=0) for m in members]), 2)
    return Scenarios(
        up=up,
        down=down,
        weight=np.array([m.mean() for m in members]),
        held_mwh=np.array([held[m].mean() for m in members]),
        days=len(days),
        synthetic=paths.synthetic,
    )
