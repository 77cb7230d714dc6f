"""What a schedule at given prices takes for granted, in words."""

import numpy as np

from ess_market._case import rules
from ess_market._case.case import Case, has_prices, level_weights
from ess_market._case.rivals import capacity_prices, step_mw

PREFIX = "assumed: "


def assumptions(case: Case) -> list[str]:
    if not has_prices(case):
        return []
    prices = case.prices
    curves = np.array(prices.energy)
    depth = "the unit does not move the price (see --depth)"
    if prices.depth:
        depth = (
            f"each MW that the unit buys or sells moves the price by {prices.depth:g} EUR/MWh, "
            f"in steps of {step_mw(case):g} MW"
        )
    lines = [
        f"without the unit, energy clears at {prices.source or 'the prices of the case'}, "
        f"from {curves.min():.2f} to {curves.max():.2f} EUR/MWh",
        depth,
        *(_reserve(case) if case.reserve.up_mw or case.reserve.down_mw else ["no reserve is sold"]),
        _rules(case),
    ]
    return [PREFIX + line for line in lines]


def _reserve(case: Case) -> list[str]:
    prices, need = case.prices, case.reserve
    paid = []
    for side in ("up", "down"):
        origin = ", as the case's cheapest generator asks" * (getattr(prices, side) is None)
        paid.append(f"{np.mean(capacity_prices(case, side)):.2f} {side}ward{origin}")
    spread = f" plus {prices.balancing_spread:g} EUR/MWh upward, and less that downward"
    return [
        f"an hour of reserve pays on average, in EUR/MW, {'; and '.join(paid)}"
        + " (see --reserve-prices and --no-reserve)" * (None in (prices.up, prices.down)),
        f"balancing energy trades at the day-ahead price{spread * bool(prices.balancing_spread)}",
        f"the unit is called {case.trading.activation}, and sells at most one of {need.levels} "
        f"level(s) of needs of {need.up_mw:g} MW upward and {need.down_mw:g} MW downward; "
        f"the level weights are {level_weights(case)}",
    ]


def _rules(case: Case) -> str:
    lot, least, hours = rules.lot_mw(case), case.trading.min_mw, rules.block_hours(case)
    return (
        (f"bids are in lots of {lot:g} MW" if lot else "bids may have any size (see --lot)")
        + (f", of at least {least:g} MW" if least else "")
        + f", at ticks of {rules.tick(case):g} EUR"
        + (f", with reserve in blocks of {hours} hour(s)" if hours else "")
    )
