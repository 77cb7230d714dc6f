"""Cases that can be solved, but can hardly be meant."""

import warnings

import numpy as np

from ess_market._case.case import Case, by_period, date_minutes, has_prices, load_mw, wind_mw
from ess_market._errors import DataWarning


def doubts(case: Case) -> list[str]:
    """Each with its remedy. They go into a schedule's notes too."""
    checks = (_wrong_date,) if has_prices(case) else (_wrong_date, _scarcity, _glut)
    return [doubt for check in checks if (doubt := check(case))]


def warn_of_doubts(case: Case) -> None:
    for doubt in doubts(case):
        warnings.warn(doubt, DataWarning, stacklevel=4)


def _wrong_date(case: Case) -> str | None:
    """A day of 23 to 25 hours is meant to be whole, so its date should have as many."""
    date, hours = case.day.date, case.periods * case.period_hours
    if date is None or hours not in (23, 24, 25):
        return None
    if (real := date_minutes(date, case.timezone) / 60) == hours:
        return None
    return (
        f"the day has {hours:g} hours, but {date} has {real:g} in {case.timezone}, so its "
        "periods do not end at midnight; check day.date and the time zone"
    )


def _scarcity(case: Case) -> str | None:
    """Load that bids less than a generator's cost is meant to give way, so it does not count."""
    dearest = max((max(by_period(case, g.cost)) for g in case.generators), default=0.0)
    firm = [j for j in case.demands if j.bid > dearest]
    net = np.sum([load_mw(case, j) for j in firm], axis=0) - _wind(case)
    fleet = np.zeros(case.periods) + np.sum(
        [by_period(case, g.capacity_mw) for g in case.generators], axis=0
    )
    if not (short := np.count_nonzero(net > fleet)):
        return None
    t = np.argmax(net - fleet)
    return (
        f"the net load, up to {net[t]:,.0f} MW, exceeds the {fleet[t]:,.0f} MW of rival generators "
        f"in {short} of {case.periods} periods, where the price rises to the demand's bid of "
        f"{min(j.bid for j in firm):,.0f} EUR/MWh and inflates the profit; give this market's "
        "generators with --merit-order or in the case file, or check the load's unit"
    )


def _glut(case: Case) -> str | None:
    load, wind = np.sum([load_mw(case, j) for j in case.demands], axis=0), _wind(case)
    if not (wind > 2 * load).all():
        return None
    return (
        f"the wind, {wind.mean():,.0f} MW on average, is more than twice the load in every period, "
        "so energy is free all day; check that both are in MW and of the same area (--column)"
    )


def _wind(case: Case) -> np.ndarray:
    return sum((np.array(wind_mw(case, w)) for w in case.wind_farms), np.zeros(case.periods))
