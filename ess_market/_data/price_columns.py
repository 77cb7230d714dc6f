"""Which column and rows of a table hold the prices of one bidding zone."""

import re
from collections.abc import Sequence

import numpy as np

from ess_market._data.layout import Layout
from ess_market._data.rows import Filters
from ess_market._errors import InputError
from ess_market._operators.plain import AFRR, OTHER_RESERVE
from ess_market._operators.smard import ZONE_CODES
from ess_market._tables.headers import is_money, simplify, stated_unit
from ess_market._tables.table import Column

_CODE = re.compile(r"[A-Z]{2}([-_ ]?[A-Z\d]{1,4})?")  # as in NL, DK1 and DE-LU
_NOT_DAY_AHEAD = re.compile(r"imbalance|intraday|incremental|decremental|reserve|regelen|frr|down")
_AROUND_A_ZONE = re.compile(
    r"^bzn|dayahead|prices?|spot|(original|berechnete|calculated)(auflosung|resolution).*"
)


def energy_column(layout: Layout, zone: str | None) -> int:
    header = layout.table.header
    free = [i for i in range(len(header)) if header[i] and i not in layout.time_columns]
    free = [i for i in free if not _NOT_DAY_AHEAD.search(layout.keys[i])]
    free = [i for i in free if i not in layout.all("bidding_zone")]
    lone = len(free) == 1 and stated_unit(header[free[0]]) is None
    found = (
        layout.all("price")
        or [i for i in free if is_money(header[i])]
        or [i for i in free if _CODE.fullmatch(header[i])]
        or (free if lone and not layout.all("load") and not layout.all("signed") else [])
    )
    if not found:
        raise layout.lacks("day-ahead prices", "price")
    if len(found) == 1:
        name = header[found[0]]
        if zone and _zone_key(name) in ZONE_CODES.values() and "price" not in layout.named:
            _pick(layout, [name], zone)  # refuses a file of another zone
        return found[0]
    return found[_pick(layout, [header[i] for i in found], zone)]


def capacity_columns(layout: Layout) -> dict[str, int]:
    found = {side: layout.one(f"{side}_price") for side in ("up", "down")}
    if missing := [f"{side}_price" for side, index in found.items() if index is None]:
        raise layout.lacks("prices of upward and of downward reserve", *missing)
    return {side: index for side, index in found.items() if index is not None}


def row_filters(layout: Layout, zone: str | None) -> Filters:
    """For a table with rows for each zone, auction or kind of reserve."""

    def one_zone(column: Column) -> np.ndarray:
        codes, names = column.distinct()
        return codes == (_pick(layout, names, zone) if zone or len(names) > 1 else 0)

    def main_auction(column: Column) -> np.ndarray:
        second = column.matches(re.compile(r"(?i)^(sequence )+2$"))
        return second if second.all() else ~second

    def in_euros(column: Column) -> np.ndarray:
        if (other := column.matches(re.compile(r"^(?!EUR)[A-Z]{3}$"))).any():
            raise column.error(other, "is another currency: convert the prices to EUR")
        return ~other

    def afrr(column: Column) -> np.ndarray:
        if (other := column.matches(OTHER_RESERVE) & ~column.matches(AFRR)).all():
            raise column.error(other, "is another reserve: export the prices of aFRR")
        return ~other

    picks = {"bidding_zone": one_zone, "auction": main_auction, "currency": in_euros}
    columns = {layout.first(role): pick for role, pick in (picks | {"product": afrr}).items()}
    return {index: pick for index, pick in columns.items() if index is not None}


def _pick(layout: Layout, names: Sequence[str], zone: str | None) -> int:
    """The position of `zone` among the names of columns or rows."""
    same = [k for k, name in enumerate(names) if zone and _zone_key(name) == _zone_key(zone)]
    if len(same) == 1:
        return same[0]
    listed = ", ".join(repr(name.partition(" [")[0]) for name in names)
    problem = "holds the prices of several zones" if zone is None else f"has no one zone {zone!r}"
    raise InputError(
        f"{layout.table.name} {problem}; it has {listed}. Pick one with --zone, by that name or "
        "by a code such as NL"
    )


def _zone_key(name: str) -> str:
    key = _AROUND_A_ZONE.sub("", simplify(name))
    return ZONE_CODES.get(key, key)
