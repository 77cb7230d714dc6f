"""Time zones, and the bounds of a market day in one."""

import datetime as dt
from zoneinfo import ZoneInfo

from ess_market._errors import InputError

CENTRAL_EUROPE = "Europe/Brussels"


def zone(name: str) -> ZoneInfo:
    """The IANA zone of that name."""
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"unknown time zone {name!r}: use an IANA name such as Europe/Brussels, UTC, "
            "or Etc/GMT-1 for a fixed UTC+1"
        ) from None


def zone_with_offset(stamp: str) -> str | None:
    """Central or eastern Europe, if its clocks have the offset of this ISO stamp at that time."""
    try:
        moment = dt.datetime.fromisoformat(stamp)
    except ValueError:
        return None
    for name in (CENTRAL_EUROPE, "Europe/Athens"):
        if moment.utcoffset() and moment.astimezone(zone(name)).utcoffset() == moment.utcoffset():
            return name
    return None


def clock_time(date: dt.date, tz: str, hours: float = 0) -> int:
    """Seconds since the epoch at which the clocks of `tz` show `hours` on `date`."""
    midnight = dt.datetime.combine(date, dt.time(), zone(tz))
    return int((midnight + dt.timedelta(hours=hours)).timestamp())


def as_date(value: dt.date | str) -> dt.date:
    """A plain date from a date, a time stamp or YYYY-MM-DD."""
    try:
        if isinstance(value, str):
            return dt.date.fromisoformat(value)
        return dt.date(value.year, value.month, value.day)
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{value!r} is not a date; write YYYY-MM-DD") from None
