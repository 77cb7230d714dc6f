"""The probability of each level (Eq. 1) and the quantiles of its cumulative use (Eq. 14)."""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths, cut_days
from ess_market._case.case import Case
from ess_market._errors import DataWarning, InputError

# A window with gaps gives the mean of its known minutes, if at least this share is known.
MIN_COVERAGE = 0.9
MIN_DAYS_WITHOUT_RISK = 100


@dataclass(frozen=True)
class LevelStatistics:
    """One direction's inputs to the model, each as (periods, levels)."""

    probability: np.ndarray  # Eq. 1
    quantile: np.ndarray  # stands for xi in Eqs. 11-12, as in Eq. 18
    typical: np.ndarray  # stands for xi in Eq. 13: the mean or the median
    mean: np.ndarray  # gives the expected stored energy


@dataclass(frozen=True)
class Statistics:
    """What the model knows of the balancing signal, and how many days that rests on."""

    up: LevelStatistics
    down: LevelStatistics
    days: int = 0
    synthetic: bool = False


def level_probability(paths: Paths, case: Case, direction: str) -> np.ndarray:
    """Eq. 1: the share of each period's minutes with A[l-1] < x <= A[l], as (periods, levels)."""
    need, levels = getattr(case.reserve, f"{direction}_mw"), case.reserve.levels
    signal = paths.by_period(direction)
    known = (~np.isnan(signal)).sum(axis=(0, 2))
    if not known.all():
        raise InputError(
            f"the activation data has no value for period {known.argmin() + 1} of any day; "
            "give at least two whole days"
        )
    if need == 0:
        return np.zeros((case.periods, levels))
    above = [(signal > k * need / levels).sum(axis=(0, 2)) for k in range(levels)]
    return -np.diff(np.stack(above, axis=1), axis=1, append=0) / known[:, None]


def cumulative_use(paths: Paths, case: Case, direction: str) -> np.ndarray:
    """Eq. 14: each level's mean use from gate closure to the end of each period.

    The result is (days, periods, levels), and NaN where too little of the window is known.
    """
    need, levels = getattr(case.reserve, f"{direction}_mw"), case.reserve.levels
    signal = getattr(paths, direction)
    starts = np.r_[0, paths.lead + paths.per_period * np.arange(1, case.periods)]
    lengths = paths.lead + paths.per_period * np.arange(1, case.periods + 1)

    def running_sum(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, starts, axis=1, dtype=float).cumsum(axis=1)

    known = running_sum(~np.isnan(signal))
    known[known < MIN_COVERAGE * lengths] = np.nan
    clipped = np.fmax(signal, 0)  # a gap adds nothing to a sum, and `known` does not count it
    edges = (k * need / levels for k in range(levels, 0, -1))
    below = [running_sum(np.minimum(clipped, edge, out=clipped)) for edge in edges][::-1]
    energy = np.diff(np.stack(below, axis=2), axis=2, prepend=0)
    return np.clip(energy / (need / levels or 1.0) / known[:, :, None], 0, 1)


def upper_quantile(samples: np.ndarray, risk: float) -> np.ndarray:
    """The least y with P(sample <= y) >= 1 - risk along the first axis, skipping NaN (Eq. 17)."""
    count = (~np.isnan(samples)).sum(axis=0)
    rank = np.maximum(np.ceil(count * (1 - risk) - 1e-9).astype(int) - 1, 0)
    return np.take_along_axis(np.sort(samples, axis=0), rank[None], axis=0)[0]


def fit(case: Case, activation: pd.DataFrame | Paths, *, warn: bool = True) -> Statistics:
    """The paper's statistics of an activation history, for the case's levels and risk."""
    paths = cut_days(activation, case)
    risk = case.risk.epsilon / case.reserve.levels
    sides = []
    for direction in ("up", "down"):
        use = cumulative_use(paths, case, direction)
        days = int((~np.isnan(use[:, :, 0])).sum(axis=0).min())
        if days == 0:
            raise InputError(
                "the activation data holds no whole day together with the "
                f"{case.reserve.lead_hours} hours before it; give a longer history"
            )
        mean = np.nanmean(use, axis=0)
        sides.append(
            LevelStatistics(
                probability=level_probability(paths, case, direction),
                quantile=np.ones_like(mean) if case.risk.worst_case else upper_quantile(use, risk),
                typical=mean if case.risk.target == "mean" else upper_quantile(use, 0.5),
                mean=mean,
            )
        )
    if warn and not case.risk.worst_case:
        _warn_if_few(days, risk)
    return Statistics(sides[0], sides[1], days, paths.synthetic)


def _warn_if_few(days: int, risk: float) -> None:
    wanted = int(np.ceil(1 / risk - 1e-9)) if risk > 0 else MIN_DAYS_WITHOUT_RISK
    if days >= wanted:
        return
    need = f"the {100 * (1 - risk):.4g} % quantile, which needs {wanted}" if risk else "epsilon 0"
    warnings.warn(
        f"only {days} days of activation data for {need}: the busiest day seen stands in for it, "
        f"and about one new day in {days + 1} will be busier, so too little energy is reserved",
        DataWarning,
        stacklevel=3,
    )
