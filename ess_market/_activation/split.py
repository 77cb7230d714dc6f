"""One history as training days and test days."""

from __future__ import annotations

import datetime as dt

import numpy as np
import pandas as pd

from ess_market._activation.signal import check_signal
from ess_market._errors import InputError
from ess_market._zones import as_date, zone


def split_history(
    activation: pd.DataFrame,
    timezone: str,
    *,
    test_from: dt.date | str | None = None,
    test_every: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Training data and test data: the days from `test_from` on, or every `test_every`-th day.

    Interleaved parts both keep the whole signal, since a day's statistics start at gate closure
    on the day before; each lists the days that count in `attrs["days"]`.
    """
    if (test_from is None) == (test_every is None):
        raise InputError("to split a history, give one of test_from and test_every")
    check_signal(activation)
    local = zone(timezone)
    first, last = (
        t.tz_convert(local).date() for t in activation.index.to_series().agg(["min", "max"])
    )
    if test_from is not None:
        test_from = as_date(test_from)
        if not first < test_from <= last:
            raise InputError(
                f"the test days cannot start on {test_from}: the history runs from {first} to "
                f"{last}, and both parts need some of it"
            )
        before = activation.index < dt.datetime.combine(test_from, dt.time(), local)
        return activation[before], activation[~before]
    dates = pd.date_range(first, last).strftime("%Y-%m-%d")
    if not isinstance(test_every, int) or not 2 <= test_every <= len(dates):
        raise InputError(
            f"test days must come every 2 to {len(dates)} days (the length of the history), "
            f"not every {test_every}"
        )
    held_out = np.arange(1, len(dates) + 1) % test_every == 0
    train, test = activation.copy(deep=False), activation.copy(deep=False)
    train.attrs["days"], test.attrs["days"] = tuple(dates[~held_out]), tuple(dates[held_out])
    return train, test
