"""Load and wind of a market day."""

import datetime as dt
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ess_market import _limits as limits
from ess_market._data.activation import Files, as_list
from ess_market._data.layout import Layout
from ess_market._data.load_wind import Profile, check_named, read_profiles
from ess_market._data.parts import combine
from ess_market._errors import DataWarning, InputError
from ess_market._tables.options import ReadOptions
from ess_market._zones import as_date, clock_time, zone

PERIOD_MINUTES = (15, 30, 60)


@dataclass(frozen=True)
class DayProfile:
    """Load and wind in each period of one day. `date` is None for a table without dates."""

    load_mw: np.ndarray
    wind_mw: np.ndarray
    period_minutes: int
    date: dt.date | None = None


@dataclass(frozen=True)
class DayTable:
    """Load and wind as read, from which any day can be cut."""

    load: Profile
    wind: Profile | None
    tz: str
    period_minutes: int

    @property
    def dated(self) -> bool:
        return self.load.dated or (self.wind is not None and self.wind.dated)

    def day(self, date: dt.date | None = None) -> DayProfile:
        """A table without dates serves for any date, and is fitted to its 23 or 25 hours."""
        date = None if date is None else as_date(date)
        if date is None and self.dated:
            date = self._only_date()
        load = self._periods(self.load, date)
        wind = np.zeros_like(load) if self.wind is None else self._periods(self.wind, date)
        if len(load) != len(wind):
            assert self.wind is not None
            raise InputError(
                f"{self.load.name} has {len(load)} periods of load, but {self.wind.name} has "
                f"{len(wind)} of wind: make them cover the same day"
            )
        if len(load) > limits.MAX_PERIODS:
            raise InputError(
                f"{self.load.name} makes {len(load):,} periods, and the limit is "
                f"{limits.MAX_PERIODS:,}: shorten it, or give its rows dates and use --date"
            )
        return DayProfile(load, wind, self.period_minutes, date)

    def _dates(self, profile: Profile) -> tuple[dt.date, dt.date]:
        first, last = profile.grid.index[[0, -1]].tz_convert(self.tz).date
        return first, last

    def _only_date(self) -> dt.date:
        profile = self.load if self.load.dated or self.wind is None else self.wind
        first, last = self._dates(profile)
        if first != last:
            raise InputError(
                f"{profile.name} covers {first} to {last} in {self.tz}: pick the day with --date, "
                "and give the market's zone with --tz"
            )
        return first

    def _periods(self, profile: Profile, date: dt.date | None) -> np.ndarray:
        if profile.dated:
            assert date is not None
            minutes = self._cut(profile, date)
        else:
            minutes = self._fit(profile, date)
        size = self.period_minutes
        if len(minutes) % size:
            raise InputError(
                f"{profile.name} covers {len(minutes)} minutes, which is no whole number of "
                f"{size}-minute periods: change --period-minutes"
            )
        periods = minutes.reshape(-1, size)
        unknown = np.isnan(periods)
        if unknown.any():
            empty = unknown.all(axis=1)
            period = int((empty if empty.any() else unknown.any(axis=1)).argmax())
            where = f"{profile.name}: {profile.header!r} has a gap at {self._clock(date, period)}"
            if empty.any():
                raise InputError(
                    f"{where}, and no value in {empty.sum()} of the day's {len(empty)} periods: "
                    f"fill them in, pick another --date, check --tz, or name another column "
                    f"with --column {profile.role}=HEADER"
                )
            warnings.warn(f"{where}; the rest of that period stands for it", DataWarning, 2)
        # Rounding undoes the noise of averaging equal minutes.
        return np.asarray(np.nanmean(periods, axis=1).round(9))

    def _clock(self, date: dt.date | None, period: int) -> str:
        minute = period * self.period_minutes
        if date is None:
            return f"{minute // 60:02}:{minute % 60:02}"
        seconds = clock_time(date, self.tz) + 60 * minute
        return f"{dt.datetime.fromtimestamp(seconds, zone(self.tz)):%Y-%m-%d %H:%M} ({self.tz})"

    def _cut(self, profile: Profile, date: dt.date) -> np.ndarray:
        first, last = self._dates(profile)
        if not first <= date <= last:
            raise InputError(
                f"{profile.name} covers {first} to {last}, and not {date}: pick another --date"
            )
        ends = pd.to_datetime([clock_time(date, self.tz, h) for h in (0, 24)], unit="s", utc=True)
        minutes = pd.date_range(*ends, freq="min", inclusive="left", unit="ns")
        return np.asarray(profile.grid[profile.role].loc[ends[0] : ends[1]].reindex(minutes))

    def _fit(self, profile: Profile, date: dt.date | None) -> np.ndarray:
        values = profile.grid[profile.role].to_numpy()
        if date is None:
            if profile.repeats:
                raise InputError(
                    f"{profile.name} repeats an hour: correct it, or if the clocks go back that "
                    "day, give it with --date"
                )
            if len(values) % 1440 and profile.role == "load":
                message = f"{profile.name} covers {len(values) / 60:g} hours, and not a day of 24"
                warnings.warn(message, DataWarning, 2)
            return np.asarray(values)
        if not 1900 <= date.year < 2200:
            raise InputError(f"--date {date} is out of range: check the year")
        start, end = clock_time(date, self.tz), clock_time(date, self.tz, 24)
        if len(values) == (end - start) // 60:
            return np.asarray(values)
        if len(values) != 1440:
            raise InputError(
                f"{profile.name} covers {len(values) / 60:g} hours, but {date} has "
                f"{(end - start) / 3600:g} in {self.tz}: check --date and --tz"
            )
        clocks = (dt.datetime.fromtimestamp(t, zone(self.tz)) for t in range(start, end, 60))
        return np.asarray(values[[60 * clock.hour + clock.minute for clock in clocks]])


def read_days(
    paths: Files,
    *,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> DayTable:
    """Read load and wind once, to cut many days from them. The arguments are `read_day`'s."""
    if period_minutes not in (None, *PERIOD_MINUTES):
        raise InputError(f"periods of {period_minutes} minutes are not supported: use 15, 30 or 60")
    tz = tz or "UTC"
    zone(tz)
    layouts = [Layout(path, options) for path in as_list(paths)]
    check_named(layouts)
    profiles = [p for layout in layouts for p in read_profiles(layout, tz, period_minutes)]
    messages = [message for layout in layouts for message in layout.table.warnings]
    load, wind = (combine([p for p in profiles if p.role == r], messages) for r in ("load", "wind"))
    if load is None:
        error = layouts[0].lacks("load", "load")
        raise InputError(f"{error}, or give a file with load as a second --day")
    if wind is None:
        messages.append(
            f"{load.name} has no wind column, so the day has no wind: name one with "
            "--column wind=HEADER, or give a file with wind as a second --day"
        )
    for message in messages:
        warnings.warn(message, DataWarning, stacklevel=2)
    step = min(profile.step for profile in profiles) // 60
    own = max((size for size in PERIOD_MINUTES if step % size == 0 and step), default=15)
    return DayTable(load, wind, tz, period_minutes or own)


def read_day(
    paths: Files,
    *,
    date: dt.date | None = None,
    tz: str | None = None,
    period_minutes: int | None = None,
    options: ReadOptions | None = None,
) -> DayProfile:
    """Read the load and wind of one day.

    Args:
        paths: One file, or several, such as load, onshore wind and offshore wind.
        date: The day to pick. A file that covers a single day needs none.
        tz: The market's zone, in which days begin; UTC by default.
        period_minutes: 15, 30 or 60. By default, the step of the files.
        options: What settles an ambiguous file.
    """
    return read_days(paths, tz=tz, period_minutes=period_minutes, options=options).day(date)
