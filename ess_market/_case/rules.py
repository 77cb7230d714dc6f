"""The rules for a case's bids, with the defaults filled in that depend on its market."""

from __future__ import annotations

import math
from itertools import groupby

from ess_market._case.case import Case, clock_minutes, has_prices

TICK = 0.01
BLOCK_HOURS = 24  # Eq. 14 takes the reserve as spread evenly over the day
PRICE_FLOOR = -500.0  # of Europe's day-ahead auction
DEPTH_LOT_MW = 0.1


def has_rules(case: Case) -> bool:
    rules = case.trading
    return any((rules.lot_mw, rules.min_mw, rules.tick, rules.block_hours))


def lot_mw(case: Case) -> float | None:
    """Depth needs a lot: else the best bid ends just where the price steps, and so is a tie."""
    stepped = has_prices(case) and case.prices.depth > 0
    return case.trading.lot_mw or (DEPTH_LOT_MW if stepped else None)


def tick(case: Case) -> float:
    return case.trading.tick or TICK


def on_tick(price: float, step: float, *, up: bool = False) -> float:
    """The next multiple of `step` at or below `price`, or at or above it."""
    ticks = math.ceil(price / step - 1e-7) if up else math.floor(price / step + 1e-7)
    return round(ticks * step, 9) + 0.0


def bid_range(case: Case) -> tuple[float, float]:
    """The least and the greatest price bid for energy."""
    least = case.unit.min_bid
    if least is None:
        by_period = any(isinstance(g.cost, tuple) for g in case.generators)
        least = PRICE_FLOOR if has_prices(case) or by_period else 0.0
    return least, case.unit.max_bid


def block_hours(case: Case) -> int:
    hours = case.trading.block_hours
    return (BLOCK_HOURS if has_prices(case) else 0) if hours is None else hours


def reserve_blocks(case: Case) -> list[list[int]]:
    """The periods of each block. A clock change makes its block an hour longer or shorter."""
    if not (minutes := 60 * block_hours(case)):
        return [[t] for t in range(case.periods)]
    if minutes == 60:  # a repeated hour is a product of its own
        block = [t * case.day.period_minutes // 60 for t in range(case.periods)]
    else:
        block = [24 * (m // 1440) + m % 1440 // minutes for m in clock_minutes(case)]
    return [list(periods) for _, periods in groupby(range(case.periods), block.__getitem__)]
