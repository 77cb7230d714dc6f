"""Read an option that is one value for all, or a mapping from components to values."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sized
from numbers import Real
from typing import Any

from bilevel._errors import BilevelError


def assign(
    option: str, given: Any, sources: Callable[[int], list[str]], items: Sized, what: str
) -> tuple[dict[int, Any], Any]:
    """The values of the items that `given` names, by position, and the value for the rest.

    `sources` gives an item's names, the most specific first. A key is a component, one of its
    elements, the name of either, or None for the rest.
    """
    if not isinstance(given, Mapping):
        return {}, given
    named: dict[str, list[tuple[int, int]]] = defaultdict(list)
    for k in range(len(items)):
        names = sources(k)
        names += [name[: name.rindex("[")] for name in names if name.endswith("]")]
        for rank, name in enumerate(names):
            named[name].append((k, rank))
    values: dict[int, Any] = {}
    ranks: dict[int, int] = {}
    default = None
    for key, value in given.items():
        if key is None:
            default = value
            continue
        name = key if isinstance(key, str) else getattr(key, "name", repr(key))
        if name not in named:
            raise BilevelError(f"{option} names {name}, which is not {what}. Remove that entry.")
        for k, rank in named[name]:
            if rank < ranks.get(k, math.inf):
                values[k], ranks[k] = value, rank
    return values, default


def positive(option: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise BilevelError(
            f"{option} must be a positive finite number, or a mapping to such, not {value!r}."
        )
    return float(value)
