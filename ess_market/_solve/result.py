"""A day-ahead schedule."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ess_market._case.case import Case
from ess_market._case.document import to_document
from ess_market._display import Summarised
from ess_market._errors import InputError
from ess_market._files import StrPath, read_small, write_atomic
from ess_market._solve.saved import FORMAT, VERSION, read_fields
from ess_market._solve.text import bid_table, cleared_table, columns, eur, risk_label

FILES = ("schedule.json", "schedule.csv", "levels.csv")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Schedule(Summarised):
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
    case: Case
    periods: pd.DataFrame
    levels: pd.DataFrame

    def __repr__(self) -> str:
        return f"Schedule({', '.join(f'{k}={v!r}' for k, v in self.summary().items())})"

    def __str__(self) -> str:
        case = self.case
        source = "SYNTHETIC activation data" if self.synthetic else "activation data"
        levels = f"{case.reserve.levels} level{'s' * (case.reserve.levels > 1)}"
        lines = [
            f"{case.name}: {case.unit.name}, {levels}, {risk_label(case)}",
            f"{self.training_days} days of {source}, cut in {case.timezone}",
            "",
            "Bids (MW @ price: EUR/MWh for energy, EUR/MW for an hour of reserve)",
            *bid_table(self.periods),
            "",
            "Cleared",
            *cleared_table(self.periods),
            "",
            "Expected profit (EUR)",
        ]
        markets = [(f"  {name}", eur(v)) for name, v in self.profit.items() if name != "wear" or v]
        lines += columns([*markets, ("  total", eur(self.expected_profit))])
        proof = f"{self.status}, {'verified' if self.verified else 'NOT verified'}"
        if self.bound is not None and self.gap is not None:
            proof += f"; bound {eur(self.bound)} EUR, gap {100 * self.gap:.3f} %"
        lines += ["", f"{proof}; {self.method}, {self.seconds:.1f} s"]
        return "\n".join(lines + [f"note: {note}" for note in self.notes])

    def summary(self) -> dict[str, Any]:
        """What `ess-market schedule --json` prints: every field but the case and the tables."""
        large = ("case", "periods", "levels")
        return {k: v for k, v in vars(self).items() if k not in large} | {"notes": list(self.notes)}

    def save(self, folder: StrPath) -> None:
        """Write `schedule.json`, which `load` reads, and the two tables as CSV."""
        saved, periods, levels = (Path(folder, name) for name in FILES)
        write_atomic(periods, self.periods.round(6).to_csv(lineterminator="\n"))
        write_atomic(levels, self.levels.round(6).to_csv(index=False, lineterminator="\n"))
        write_atomic(saved, json.dumps(to_dict(self), indent=1, allow_nan=False) + "\n")

    @staticmethod
    def load(path: StrPath) -> Schedule:
        """Read `schedule.json`, or the folder that holds it."""
        file = Path(path, FILES[0]) if Path(path).is_dir() else path
        content = read_small(file)
        try:
            return from_dict(json.loads(content))
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{file} is not a saved schedule ({error}); give the folder from "
                f"`schedule --out`, or its {FILES[0]}"
            ) from None


def check_schedule(schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"schedule must be a Schedule, not a {type(schedule).__name__}; see Schedule.load"
        )


def to_dict(schedule: Schedule) -> dict[str, Any]:
    """The content of `schedule.json`."""
    return {
        "format": FORMAT,
        "version": VERSION,
        **schedule.summary(),
        "case": to_document(schedule.case),
        "periods": schedule.periods.to_dict("records"),
        "levels": schedule.levels.to_dict("records"),
    }


def from_dict(document: object) -> Schedule:
    return Schedule(**read_fields(document))
