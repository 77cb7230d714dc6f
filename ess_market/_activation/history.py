"""An activation history that gives the statistics known at any gate closure."""

import datetime as dt

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths, cut_days
from ess_market._activation.statistics import (
    Statistics,
    cumulative_use,
    level_counts,
    level_statistics,
)
from ess_market._case.case import Case, holds_reserve
from ess_market._errors import InputError
from ess_market._zones import clock_time

DIRECTIONS = ("up", "down")


def gate_closure(case: Case, date: dt.date) -> int:
    """When the bids for `date` are due, in seconds since 1970."""
    return clock_time(date, case.timezone) - 3600 * case.reserve.lead_hours


class History:
    """Each day's samples, worked out once. A prefix of them is what a decision may see."""

    def __init__(self, case: Case, activation: pd.DataFrame | Paths) -> None:
        self.paths = cut_days(activation, case)
        self.dates: list[dt.date] = self.paths.dates.tolist()
        self.positions = {date: index for index, date in enumerate(self.dates)}
        unknown = np.isnan(self.paths.up)
        self._whole = ~unknown[:, self.paths.lead :].any(axis=1)
        self._whole_with_lead = ~unknown.any(axis=1)
        self._ends = np.array([clock_time(date, case.timezone, 24) for date in self.dates])
        self._use = {side: cumulative_use(self.paths, case, side) for side in DIRECTIONS}
        counts = {side: level_counts(self.paths, case, side) for side in DIRECTIONS}
        self._reached, self._minutes = {side: counts[side][0] for side in counts}, counts["up"][1]

    def whole(self, case: Case) -> np.ndarray:
        """Which days can be settled. Reserve held before midnight needs those hours too."""
        return self._whole_with_lead if holds_reserve(case) else self._whole

    def known(self, case: Case, date: dt.date) -> int:
        """How many of the days had ended when the gate closed for `date`."""
        return int(np.searchsorted(self._ends, gate_closure(case, date), side="right"))

    def samples(self, days: int) -> int:
        """How many of the first `days` give a sample of Eq. 14 for every period."""
        return int((~np.isnan(self._use["up"][:days, :, 0])).sum(axis=0).min())

    def statistics(self, case: Case, days: int, risk: float | None) -> Statistics:
        """What `fit` makes of the first `days`, at `risk` in each level (None: the worst case)."""
        minutes = self._minutes[:days].sum(axis=0)
        if not (self.samples(days) and minutes.all()):
            raise InputError(
                "the activation data holds no whole day together with the "
                f"{case.reserve.lead_hours} hours before it; give a longer history"
            )
        sides = []
        for side in DIRECTIONS:
            probability = self._reached[side][:days].sum(axis=0) / minutes[:, None]
            sides.append(level_statistics(case, probability, self._use[side][:days], risk))
        return Statistics(sides[0], sides[1], self.samples(days), self.paths.synthetic)
