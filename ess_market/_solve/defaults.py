"""The solver's options that a case gets where the user gives none."""

from typing import Any

from ess_market._case.case import Case, has_prices
from ess_market._case.rules import has_rules, lot_mw

DEFAULT_GAP = 1e-3
# Whole lots must add up to the store's limits, a knapsack whose last EUR take minutes to prove.
LOT_GAP = 5e-3
TRADING_SECONDS = 40.0


def with_defaults(case: Case, options: dict[str, Any]) -> dict[str, Any]:
    defaults: dict[str, Any] = {"gap": LOT_GAP if lot_mw(case) else DEFAULT_GAP}
    if has_prices(case) or has_rules(case):
        defaults["time_limit"] = TRADING_SECONDS
    options = options | {k: v for k, v in defaults.items() if options.get(k) is None}
    free = options.get("method", "auto") == "auto" and not options.get("grid")
    if has_prices(case) and case.prices.depth and free and not options.get("solver"):
        options["method"] = "bigm"  # few pairs with small constants, among many whole numbers
    return options
