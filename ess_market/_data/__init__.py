"""Readers for activation signals, load and wind, and merit orders, as operators export them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ess_market._data.activation import read_activation
    from ess_market._data.day import DayProfile, DayTable, read_day, read_days
    from ess_market._data.merit_order import read_merit_order
    from ess_market._data.options import ReadOptions

_MODULES = {
    "DayProfile": "day",
    "DayTable": "day",
    "ReadOptions": "options",
    "read_activation": "activation",
    "read_day": "day",
    "read_days": "day",
    "read_merit_order": "merit_order",
}
__all__ = [
    "DayProfile",
    "DayTable",
    "ReadOptions",
    "read_activation",
    "read_day",
    "read_days",
    "read_merit_order",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
