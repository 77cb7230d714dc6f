"""From stamps as written to UTC, through the days on which the clocks change."""

import datetime as dt

import numpy as np

from ess_market._tables.stamps import CENTRAL, DAY, NONE, Stamps
from ess_market._tables.table import Column
from ess_market._zones import CENTRAL_EUROPE, clock_time, zone

SKIPPED = np.iinfo(np.int64).min  # in place of a time that the clocks skip


def to_utc(
    stamps: Stamps, tz: str, column: Column, sequence: np.ndarray | None = None
) -> np.ndarray:
    """Seconds since 1970 of each stamp. Those without an offset are clock times in `tz`.

    `sequence` numbers the rows of each day from 1, and settles the days of a clock change.
    """
    utc = stamps.day.astype(np.int64) * DAY + stamps.second
    offset = stamps.offset
    if (offset == 7200).any():  # beside CEST, CET is winter time
        offset = np.where(offset == CENTRAL, 3600, offset)
    if offset.min() > CENTRAL:
        return np.asarray(utc - offset)
    utc -= np.where(offset > CENTRAL, offset, 0)
    for mark, name in ((NONE, tz), (CENTRAL, CENTRAL_EUROPE)):
        if (rows := offset == mark).any():
            numbers = None if sequence is None else sequence[rows]
            utc[rows] = _localize(stamps.day[rows], stamps.second[rows], name, column, numbers)
    return np.asarray(utc)


def usual_step(times: np.ndarray) -> int:
    """The commonest distance between neighbours in sorted times; 0 if there is none."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return 0
    middle = steps[len(steps) // 2]
    if np.count_nonzero(steps == middle) * 2 > len(steps):
        return int(middle)
    values, counts = np.unique(steps, return_counts=True)
    return int(values[counts.argmax()])


def _localize(
    day: np.ndarray, second: np.ndarray, tz: str, column: Column, sequence: np.ndarray | None
) -> np.ndarray:
    first = int(day.min())
    dates = [dt.date(1970, 1, 1) + dt.timedelta(n) for n in range(first, int(day.max()) + 2)]
    midnights = np.array([clock_time(date, tz) for date in dates])
    utc = midnights[day - first] + second
    ascending = np.count_nonzero(np.diff(utc) > 0) >= np.count_nonzero(np.diff(utc) < 0)
    for index in np.flatnonzero(np.diff(midnights) != DAY):
        rows = np.flatnonzero(day == first + index)[:: 1 if ascending else -1]
        if not len(rows):
            continue
        length = midnights[index + 1] - midnights[index]
        step = usual_step(np.sort(second[rows]))
        if sequence is not None and _counts_time(sequence[rows], second[rows], step, length):
            utc[rows] = midnights[index] + (sequence[rows].astype(np.int64) - 1) * step
        else:
            utc[rows] = _change_day(dates[index], second[rows], tz, column)
    return np.asarray(utc)


def _counts_time(sequence: np.ndarray, second: np.ndarray, step: int, length: int) -> bool:
    """Whether the numbers count the steps since midnight, and not the labels on the clock."""
    elapsed = (sequence - 1) * step
    return bool(
        step
        and np.isin(np.abs(elapsed - second), (0, abs(length - DAY))).all()
        and elapsed.max() < length
        and len(np.unique(sequence)) >= min(len(sequence), length // step)
    )


def _change_day(date: dt.date, second: np.ndarray, tz: str, column: Column) -> np.ndarray:
    """UTC of the clock times of one such day, given in the file's order from old to new."""
    midnight = dt.datetime.combine(date, dt.time(), zone(tz))
    minutes, inverse = np.unique(second // 60, return_inverse=True)
    clocks = [midnight + dt.timedelta(minutes=int(minute)) for minute in minutes]
    early, late = (
        np.array([int(clock.replace(fold=fold).timestamp()) for clock in clocks])[inverse]
        + second % 60
        for fold in (0, 1)
    )
    utc = np.where(early > late, SKIPPED, early)
    twice = np.flatnonzero(early < late)
    times = second[twice]
    jumps = np.cumsum(np.diff(times, prepend=times[:1]) < 0)
    if np.count_nonzero(np.diff(second) < 0) > len(second) / 5 and len(twice):
        column.table.warn(
            f"the rows are out of order and have no offset, so the two passes of the hour that "
            f"repeats on {date} may be swapped; sort the rows, or add offsets"
        )
        jumps[:] = 0
    if jumps.any():
        again = jumps % 2 == 1
    else:  # equal labels stand side by side, as in hourly data
        again = np.zeros(len(twice), bool)
        for time in np.unique(times):
            equal = np.flatnonzero(times == time)
            again[equal[(len(equal) + 1) // 2 :]] = True
    utc[twice[again]] = late[twice[again]]
    return utc
