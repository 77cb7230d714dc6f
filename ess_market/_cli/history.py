"""The activation data that the flags name, as training days and test days."""

from __future__ import annotations

import argparse
import warnings
from typing import TYPE_CHECKING, Any

from ess_market._cli.reading import reading_options
from ess_market._errors import DataWarning, InputError

if TYPE_CHECKING:
    from ess_market._activation.samples import Samples


def load_history(args: argparse.Namespace, tz: str) -> tuple[Any, Any]:
    """The training data, and the test data if any is asked for."""
    from ess_market._activation.synthetic import synthetic_history

    if args.test_from is not None or args.test_every is not None:
        from ess_market._activation.split import split_history

        if args.test:
            raise InputError("give test data either with --test or by a split, not both")
        whole = whole_history(args, tz)
        return split_history(whole, tz, test_from=args.test_from, test_every=args.test_every)
    train = _read(args.activation, args, tz) if args.activation else synthetic_history(tz)[0]
    if not args.test:
        return train, None
    test = _read(args.test, args, tz)
    if args.activation and _overlap(train, test):
        warnings.warn(
            "the test data overlaps the training data, which flatters the ex-post reliability",
            DataWarning,
            stacklevel=1,
        )
    return train, test


def whole_history(args: argparse.Namespace, tz: str) -> Any:
    """As a DataFrame, to be split."""
    from ess_market._activation.synthetic import synthetic_activation
    from ess_market._data.activation import read_activation

    if not args.activation:
        return synthetic_activation(tz=tz)
    return read_activation(args.activation, tz=tz, options=reading_options(args))


def _read(paths: list[str], args: argparse.Namespace, tz: str) -> Samples:
    from ess_market._activation.samples import Samples
    from ess_market._data.activation import read_minutes

    grid = read_minutes(paths, tz, reading_options(args))
    return Samples(60 * grid.first, grid.values[0], grid.values[1])


def _overlap(one: Samples, other: Samples) -> bool:
    """Whether some minute is known in both."""
    import numpy as np

    start = max(one.start, other.start)
    first, second = (each.up[(start - each.start) // 60 :] for each in (one, other))
    return not np.isnan(first[: len(second)] + second[: len(first)]).all()
