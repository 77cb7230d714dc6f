"""Minutes that hold the mean since the start of the quarter-hour, as some of Elia's do."""

import re

import numpy as np

from ess_market._data.layout import Layout
from ess_market._data.series import Series
from ess_market._errors import InputError

EVIDENCE = 100  # minutes of activation, below which the values alone decide nothing


def undo_running_mean(series: Series, layout: Layout) -> bool:
    """Differences the series in place if it is a running mean, and says whether it was.

    The column names are those of the instantaneous sets, so the set's name, its quarter-hour
    column and the values themselves have to tell.
    """
    asked, table = layout.options.running_mean, layout.table
    export, name = layout.export, layout.file_name
    mark = export.running_means
    if asked is False or series.step != 60:
        return False
    marked = bool(mark and (re.search(mark, name) or layout.has(mark)))
    if asked is None and not marked and mark and re.search(export.instantaneous, name):
        return False
    if not (asked or marked) and not _fits(series, slice(2_000))[0]:  # spares clean files the rest
        return False

    possible, shaped = _fits(series, slice(None))
    if asked is None and marked and not possible:
        raise InputError(
            f"{table.name} is named or laid out like a set of running means, but its "
            "values cannot be running means: give --no-running-mean to read them as they are, "
            "or --running-mean to difference them anyway"
        )
    if asked is None and not marked:
        doubt = "the values behave like means since the start of each quarter-hour"
        if possible and shaped and mark:
            table.warn(f"{doubt}, and are differenced; --no-running-mean reads them as they are")
        else:
            if possible and shaped:
                table.warn(f"{doubt}, which would smooth the signal; if so, give --running-mean")
            return False
    series.values = np.maximum(_difference(series.start, series.values)[0], 0)
    return True


def _difference(start: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """x(k) = k m(k) - (k-1) m(k-1), and k. Without m(k-1), x(k) is unknown."""
    k = start // 60 % 15 + 1
    follows = np.diff(start // 60, prepend=-1) == 1
    before = np.where(follows, np.roll(means, 1, axis=1), np.nan)
    return np.where(k == 1, means, k * means - (k - 1) * before), k


def _fits(series: Series, rows: slice) -> tuple[bool, bool]:
    """Whether the values can be running means, and whether they also settle like them."""
    means = series.values[:, rows]
    signal, k = _difference(series.start[rows], means)
    known = means[~np.isnan(means)]
    rounding = next((u for u in (1, 0.1, 0.01) if np.allclose(known / u, np.rint(known / u))), 1e-3)
    active = np.count_nonzero((means > 0) & (k > 1))
    possible = np.count_nonzero(signal < -k * rounding) <= active / 100
    moves = np.nan_to_num(np.abs(np.diff(means, axis=1, prepend=np.nan))).sum(axis=0)
    # As a quarter-hour begins, a running mean moves about 15 times as far as in the minute before.
    begins = np.flatnonzero(k[1:] == 1) + 1
    first, last = moves[begins], moves[begins - 1]
    usual = np.count_nonzero(first > 3 * last) > np.count_nonzero(first) / 2
    shaped = active >= EVIDENCE and usual and first.sum() > 5 * last.sum() > 0
    return bool(possible), bool(shaped)
