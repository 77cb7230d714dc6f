"""A day-ahead schedule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from ess_market._case.case import Case
from ess_market._display import Summarised
from ess_market._errors import InputError
from ess_market._files import StrPath
from ess_market._schedule.tables import Columns

if TYPE_CHECKING:
    import pandas as pd

FILES = ("schedule.json", "schedule.csv", "levels.csv")


class _Table:
    """A field that takes columns or a DataFrame, and gives a DataFrame."""

    def __init__(self, index: str | None = None) -> None:
        self._index = index

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, schedule: Schedule, table: Columns | pd.DataFrame) -> None:
        vars(schedule)[self._name] = table

    def __get__(self, schedule: Schedule | None, owner: type | None = None) -> pd.DataFrame:
        if schedule is None:  # tells `dataclass` that there is no default
            raise AttributeError(self._name)
        if isinstance(table := vars(schedule)[self._name], dict):
            import pandas as pd

            table = vars(schedule)[self._name] = pd.DataFrame(table).rename_axis(self._index)
        return table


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
    periods: _Table = _Table("period")
    levels: _Table = _Table()

    def __repr__(self) -> str:
        return f"Schedule({', '.join(f'{k}={v!r}' for k, v in self.summary().items())})"

    def __str__(self) -> str:
        from ess_market._schedule.text import describe

        return describe(self)

    def summary(self) -> dict[str, Any]:
        """What `ess-market schedule --json` prints: every field but the case and the tables."""
        large = ("case", "periods", "levels")
        return {k: v for k, v in vars(self).items() if k not in large} | {"notes": list(self.notes)}

    def save(self, folder: StrPath) -> None:
        """Write `schedule.json`, which `load` reads, and the two tables as CSV."""
        from ess_market._schedule.saved import save

        save(self, folder)

    @staticmethod
    def load(path: StrPath) -> Schedule:
        """Read `schedule.json`, or the folder that holds it."""
        from ess_market._schedule.saved import load

        return load(path)


def check_schedule(schedule: Schedule) -> None:
    if not isinstance(schedule, Schedule):
        raise InputError(
            f"schedule must be a Schedule, not a {type(schedule).__name__}; see Schedule.load"
        )


def columns_of(schedule: Schedule) -> tuple[Columns, Columns]:
    """`periods` and `levels`, without making DataFrames of them."""
    periods, levels = (
        table if isinstance(table, dict) else {name: table[name].to_numpy() for name in table}
        for table in (vars(schedule)["periods"], vars(schedule)["levels"])
    )
    return periods, levels
