"""The same case on other periods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ess_market._case.case import Case
from ess_market._case.market import Day
from ess_market._errors import InputError

Series = tuple[float, ...]


def with_day(case: Case, day: Day, moved: Callable[[Series], Series]) -> Case:
    """The case on `day`, to whose periods `moved` takes the rivals' own series."""
    return replace(
        case,
        day=day,
        wind_farms=tuple(
            replace(w, forecast_mw=w.forecast_mw and moved(w.forecast_mw)) for w in case.wind_farms
        ),
        demands=tuple(replace(j, load_mw=j.load_mw and moved(j.load_mw)) for j in case.demands),
    )


def with_periods(case: Case, minutes: int) -> Case:
    """The same case with its series repeated over shorter periods or averaged over longer ones."""
    own = case.day.period_minutes
    if case.periods * own % minutes:
        raise InputError(
            f"{case.periods} periods of {own} minutes do not fill periods of {minutes}; "
            "choose a shorter period"
        )

    def moved(values: Series) -> Series:
        if minutes <= own:
            return tuple(np.repeat(values, own // minutes))
        return tuple(np.reshape(values, (-1, minutes // own)).mean(axis=1))

    load, wind = moved(case.day.load_mw), moved(case.day.wind_mw)
    day = replace(case.day, load_mw=load, wind_mw=wind, period_minutes=minutes)
    return with_day(case, day, moved)
