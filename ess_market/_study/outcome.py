"""A job's schedule with its settlement, and the tables and findings made of such outcomes."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ess_market._report.document import Finding
from ess_market._settlement.result import Z_95, Settlement
from ess_market._solve.job import Solved
from ess_market._solve.result import Schedule


@dataclass(frozen=True)
class Outcome:
    """A job's schedule and its settlement, both None if the solve found no schedule."""

    solved: Solved
    schedule: Schedule | None
    settlement: Settlement | None

    def row(self) -> dict[str, Any]:
        """The columns that the study's tables choose from."""
        row: dict[str, Any] = {"status": self.solved.status, "seconds": self.solved.seconds}
        if self.schedule is not None and self.settlement is not None:
            gap = self.schedule.gap
            row |= {"gap (%)": np.nan if gap is None else 100 * gap}
            row |= {"expected (EUR)": self.schedule.expected_profit}
            row |= {f"{market} (EUR)": eur for market, eur in self.schedule.profit.items()}
            row |= ex_post_row(self.settlement)
        return row


PROOF = ["status", "gap (%)", "seconds"]
BY_MARKET = ["expected (EUR)", "energy (EUR)", "capacity (EUR)", "balancing (EUR)"]
EX_POST = ["reliability (%)", "low (%)", "high (%)", "not delivered (MWh/day)", "ex post (EUR)"]


def ex_post_row(settlement: Settlement) -> dict[str, float]:
    low, high = settlement.reliability_interval
    shares = [100 * settlement.reliability, 100 * low, 100 * high]
    values = [*shares, settlement.energy_not_delivered, settlement.mean_profit]
    return dict(zip(EX_POST, values, strict=True)) | {
        "charging limit (MWh/day)": float(settlement.days.charge_limited_mwh.mean()),
    }


def tabulate(
    outcomes: Mapping[Hashable, Outcome], index: str | list[str], columns: list[str]
) -> pd.DataFrame:
    rows = {key: outcome.row() for key, outcome in outcomes.items()}
    return pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns).rename_axis(index)


def earns_more(claim: str, better: tuple[str, Outcome], worse: tuple[str, Outcome]) -> Finding:
    """Test that one schedule earns more ex post than another, day by day on the same days."""
    (name, a), (other, b) = better, worse
    if a.settlement is None or b.settlement is None:
        return Finding(claim, f"No schedule for {other if a.settlement else name}.", None)
    gain = a.settlement.days.profit - b.settlement.days.profit
    margin = Z_95 * gain.std() / len(gain) ** 0.5 if len(gain) > 1 else np.inf
    measured = (
        f"{a.settlement.mean_profit:,.0f} EUR a day ex post ({name}) against "
        f"{b.settlement.mean_profit:,.0f} ({other}): {gain.mean():+,.0f} ± {margin:,.0f}."
    )
    return Finding(claim, measured, None if abs(gain.mean()) <= margin else bool(gain.mean() > 0))
