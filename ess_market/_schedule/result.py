"""A day-ahead schedule, and its saved form."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ess_market._case.case import Case
from ess_market._case.document import check_version, from_document, to_document
from ess_market._errors import InputError
from ess_market._files import StrPath, read_small, write_atomic

FORMAT, VERSION = "ess-market schedule", 1
FILES = ("schedule.json", "schedule.csv", "levels.csv")
MODE_NAMES = {"ch": "charge", "dis": "discharge"}
# A product's name in the tables -> its mode, and its quantity and price among the model's bids.
PRODUCTS = {
    f"{name}{suffix}": (mode, quantity, price)
    for suffix, quantity, price in (("", "p", "o"), ("_up", "u", "o_u"), ("_down", "d", "o_d"))
    for mode, name in MODE_NAMES.items()
}
PERIOD_COLUMNS = [
    "start",
    "energy_price",
    "up_price",
    "down_price",
    *(f"{product}_{part}" for product in PRODUCTS for part in ("offer_mw", "bid", "mw")),
    "stored_mwh",
    "expected_mwh",
    "lowest_mwh",
    "highest_mwh",
]
LEVEL_COLUMNS = [
    "period",
    "direction",
    "level",
    "volume_mw",
    "probability",
    "price",
    "charge_mw",
    "discharge_mw",
]


@dataclass(frozen=True, eq=False, kw_only=True)
class Schedule:
    """The unit's bids and what the market makes of them. Money is in EUR.

    `periods` has a row for each period: bids, cleared quantities, prices and stored energy.
    `levels` has a row for each balancing level of each period and direction.
    `profit` splits `expected_profit` into energy, capacity, balancing and wear.
    `interrupted` says that Ctrl-C ended the solve, at the best schedule found until then.
    """

    status: str
    expected_profit: float
    bound: float | None
    gap: float | None
    verified: bool
    seconds: float
    method: str
    profit: dict[str, float]
    synthetic: bool
    training_days: int
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    case: Case = field(repr=False)
    periods: pd.DataFrame = field(repr=False)
    levels: pd.DataFrame = field(repr=False)

    def __str__(self) -> str:
        from ess_market._schedule.text import describe

        return describe(self)

    def summary(self) -> dict[str, Any]:
        """Every field but the case and the tables."""
        large = ("case", "periods", "levels")
        return {k: v for k, v in vars(self).items() if k not in large} | {"notes": list(self.notes)}

    def to_dict(self) -> dict[str, Any]:
        """The content of `schedule.json`."""
        return {
            "format": FORMAT,
            "version": VERSION,
            **self.summary(),
            "case": to_document(self.case),
            "periods": self.periods.to_dict("records"),
            "levels": self.levels.to_dict("records"),
        }

    @classmethod
    def from_dict(cls, document: dict[str, Any]) -> Schedule:
        if not isinstance(document, dict) or document.get("format") != FORMAT:
            raise InputError("not a saved schedule; `ess-market schedule --out DIR` writes one")
        check_version(document, VERSION, "saved schedule")
        try:
            schedule = cls(
                status=str(document["status"]),
                expected_profit=float(document["expected_profit"]),
                bound=None if document["bound"] is None else float(document["bound"]),
                gap=None if document["gap"] is None else float(document["gap"]),
                verified=bool(document["verified"]),
                seconds=float(document["seconds"]),
                method=str(document["method"]),
                profit={str(k): float(v) for k, v in document["profit"].items()},
                synthetic=bool(document["synthetic"]),
                training_days=int(document["training_days"]),
                notes=tuple(map(str, document["notes"])),
                interrupted=bool(document["interrupted"]),
                case=from_document(document["case"]),
                periods=pd.DataFrame(document["periods"])[PERIOD_COLUMNS].rename_axis("period"),
                levels=pd.DataFrame(document["levels"])[LEVEL_COLUMNS],
            )
            _check_tables(schedule)
        except KeyError as error:
            raise InputError(f"the saved schedule lacks {error}") from None
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the saved schedule is damaged: {error}") from None
        return schedule

    def save(self, folder: StrPath) -> None:
        """Write `schedule.json`, which `load` reads, and the two tables as CSV."""
        saved, periods, levels = (Path(folder, name) for name in FILES)
        write_atomic(periods, self.periods.round(6).to_csv(lineterminator="\n"))
        write_atomic(levels, self.levels.round(6).to_csv(index=False, lineterminator="\n"))
        write_atomic(saved, json.dumps(self.to_dict(), indent=1, allow_nan=False) + "\n")

    @classmethod
    def load(cls, path: StrPath) -> Schedule:
        """Read `schedule.json`, or the folder that holds it."""
        file = Path(path, FILES[0]) if Path(path).is_dir() else path
        content = read_small(file)
        try:
            return cls.from_dict(json.loads(content))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file} is not a saved schedule.json: {error}") from None


def _check_tables(schedule: Schedule) -> None:
    periods, levels = schedule.periods, schedule.levels
    if len(periods) != schedule.case.periods:
        raise ValueError(f"it has {len(periods)} periods, and its case {schedule.case.periods}")
    for name, column in (*periods.items(), *levels.items()):
        if name not in ("start", "direction") and not (
            column.dtype.kind in "if" and np.isfinite(column).all()
        ):
            raise ValueError(f"{name} holds something other than numbers")
    ladders = levels.groupby(["direction", "period"])["volume_mw"]
    wanted = {(direction, t) for direction in ("up", "down") for t in range(len(periods))}
    if set(ladders.groups) != wanted or not ladders.is_monotonic_increasing.all():
        raise ValueError("each period needs levels of rising volume_mw in both directions")
