"""The unit's rivals (Table I) and the day they trade on."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass

from ess_market._case import checks
from ess_market._errors import InputError
from ess_market._limits import MAX_PERIODS

GENERATOR_FIGURES = ("capacity_mw", "cost", "up_cost", "down_cost")


@dataclass(frozen=True, kw_only=True)
class Generator:
    """A price-taking generator. `cost` is in EUR/MWh, the reserve costs in EUR/MW per hour.

    Each is one figure, or one for each period.
    """

    name: str
    capacity_mw: float | tuple[float, ...]
    cost: float | tuple[float, ...]
    up_cost: float | tuple[float, ...] = 0.0
    down_cost: float | tuple[float, ...] = 0.0

    def __post_init__(self) -> None:
        checks.text(self, "name")
        checks.number_or_series(self, "cost", -checks.LARGEST)
        for name in ("capacity_mw", "up_cost", "down_cost"):
            checks.number_or_series(self, name)


@dataclass(frozen=True, kw_only=True)
class WindFarm:
    """Offers at zero its own `forecast_mw`, or else its `share` of the day's wind."""

    name: str = "wind"
    share: float = 1.0
    forecast_mw: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        checks.text(self, "name")
        checks.number(self, "share")
        if self.forecast_mw is not None:
            checks.series(self, "forecast_mw")


@dataclass(frozen=True, kw_only=True)
class Demand:
    """Bids `bid` EUR/MWh for its own `load_mw`, or else for its `share` of the day's load."""

    name: str = "demand"
    share: float = 1.0
    load_mw: tuple[float, ...] | None = None
    bid: float = 3000.0
    up_cost: float = 100.0

    def __post_init__(self) -> None:
        checks.text(self, "name")
        for name in ("share", "bid", "up_cost"):
            checks.number(self, name)
        if self.load_mw is not None:
            checks.series(self, "load_mw")


@dataclass(frozen=True, kw_only=True)
class Day:
    """Load and wind for each period from midnight. `date` places a clock change."""

    load_mw: tuple[float, ...]
    wind_mw: tuple[float, ...]
    period_minutes: int = 60
    date: dt.date | None = None

    def __post_init__(self) -> None:
        checks.series(self, "load_mw")
        checks.series(self, "wind_mw")
        checks.choice(self, "period_minutes", (60, 30, 15))
        if not 1 <= len(self.load_mw) <= MAX_PERIODS:
            raise InputError(f"load_mw needs 1 to {MAX_PERIODS} periods, not {len(self.load_mw)}")
        if len(self.wind_mw) != len(self.load_mw):
            raise InputError(
                f"wind_mw has {len(self.wind_mw)} periods and load_mw has {len(self.load_mw)}"
            )
        if self.date is not None and not (
            type(self.date) is dt.date and 1900 < self.date.year < 2200
        ):
            raise InputError(f"date must be a date such as 2024-03-31, not {self.date!r}")


TABLE_I = (
    Generator(name="base", capacity_mw=6000, cost=20, up_cost=12),
    Generator(name="low mid", capacity_mw=4000, cost=30, up_cost=10),
    Generator(name="up mid", capacity_mw=4000, cost=40, up_cost=8),
    Generator(name="peak", capacity_mw=4000, cost=50, up_cost=6),
)
