"""A seeded synthetic minute signal, for the built-in case."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from ess_market import _limits as limits
from ess_market._errors import InputError
from ess_market._zones import as_date, clock_time

DAYS, START, FIRST_TEST_DAY = 1461, dt.date(2015, 1, 1), dt.date(2018, 1, 1)
MINUTES = 1440
# The imbalance is a sum of processes that fade over minutes, hours and days, with these shares
# of its variance; the rest is a daily pattern. That gives about the persistence of Dutch aFRR.
FADING = ((20.0, 0.52), (150.0, 0.30), (2880.0, 0.14))
# MW = SCALE * (imbalance - DEAD_BAND) ** POWER. For a normal imbalance and five levels of 30 MW
# this puts 40 % of the energy in level 1 and 8 % in level 5, as the paper's Fig. 4 has it.
SCALE, DEAD_BAND, POWER = 67.016, 0.1, 1.8718


def synthetic_activation(
    days: int = DAYS, *, seed: int = 0, start: dt.date | str = START, tz: str = "UTC"
) -> pd.DataFrame:
    """Made-up activation for each minute of `days`, from the midnight of `start` in `tz`.

    Results that rest on it are labelled synthetic.
    """

    if not isinstance(days, int | np.integer) or not 1 <= days <= 366 * limits.MAX_YEARS:
        raise InputError(
            f"days must be a whole number from 1 to {366 * limits.MAX_YEARS}, not {days!r}"
        )
    first = pd.Timestamp(dt.datetime.fromtimestamp(clock_time(as_date(start), tz), dt.UTC))
    index = pd.date_range(first, periods=days * MINUTES, freq="min", name="time")
    frame = pd.DataFrame(_megawatts(days, seed), index)
    frame.attrs["synthetic"] = True
    return frame


def synthetic_history(timezone: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The default signal as three years to train on and one to test on, as in the paper."""
    whole = synthetic_activation(tz=timezone)
    split = (clock_time(FIRST_TEST_DAY, timezone) - clock_time(START, timezone)) // 60
    return whole.iloc[:split], whole.iloc[split:]


def _megawatts(days: int, seed: int) -> dict[str, np.ndarray]:
    random = np.random.RandomState(seed)  # the one generator whose stream NumPy keeps fixed
    imbalance = sum(np.sqrt(share) * _fading(random, days, tau) for tau, share in FADING)
    pattern = np.sqrt(2) * np.sin(4 * np.pi * (np.arange(MINUTES) / MINUTES - 5 / 24))
    imbalance = (imbalance + np.sqrt(1 - sum(share for _, share in FADING)) * pattern).ravel()
    mw = (SCALE * np.maximum(np.abs(imbalance) - DEAD_BAND, 0) ** POWER).round(1)
    return {"up_mw": mw * (imbalance > 0), "down_mw": mw * (imbalance < 0)}


def _fading(random: np.random.RandomState, days: int, tau: float) -> np.ndarray:
    """A first-order autoregressive process of unit variance, as (days, minutes)."""
    keep = np.exp(-1 / tau)
    path = random.standard_normal((MINUTES, days)) * np.sqrt(1 - keep**2)
    for minute in range(1, MINUTES):  # all days at once, each from zero
        path[minute] += keep * path[minute - 1]
    decay = keep ** np.arange(1, MINUTES + 1)
    carried = np.empty(days)
    carried[0] = random.standard_normal()
    for day in range(1, days):
        carried[day] = path[-1, day - 1] + decay[-1] * carried[day - 1]
    return path.T + np.outer(carried, decay)
