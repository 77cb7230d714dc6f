"""What every part of the study shares: the case, the data, the jobs and their outcomes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths
from ess_market._activation.statistics import Statistics, fit
from ess_market._case.case import Case
from ess_market._case.unit import Battery
from ess_market._jobs.job import Job, Solved
from ess_market._report.document import Finding
from ess_market._schedule.result import Schedule
from ess_market._settlement.result import Z_95, Settlement
from ess_market._settlement.settle import settle

EPSILONS = (0.0, 0.05, 0.1, 0.2)


@dataclass
class Context:
    """`case` uses the paper's guarantee; `calibrated` says that the other was asked for too."""

    case: Case
    train: Paths
    test: Paths
    battery: Battery
    scenarios: tuple[int, ...]
    level_counts: tuple[int, ...]
    tick: float
    calibrated: bool
    solved: dict[bytes, Solved] = field(default_factory=dict)
    _fits: dict[Any, Statistics] = field(default_factory=dict)

    def at_risk(self, epsilon: float | None) -> Case:
        """The case at another epsilon; None is the worst case."""
        risk = replace(self.case.risk, epsilon=epsilon or 0.0, worst_case=epsilon is None)
        return replace(self.case, risk=risk)

    def statistics(self, case: Case) -> Statistics:
        key = (case.reserve, case.risk)
        if key not in self._fits:
            self._fits[key] = fit(case, self.train)
        return self._fits[key]

    def job(self, case: Case) -> Job:
        return Job(case, self.statistics(case))

    def outcome(self, job: Job, battery: Battery | None = None) -> Outcome:
        solved = self.solved[job.digest]
        if solved.schedule is None:
            return Outcome(solved, None, None)
        schedule = replace(solved.schedule, case=job.case)
        return Outcome(solved, schedule, settle(schedule, self.test, battery=battery))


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


def tabulate(outcomes: dict[Any, Outcome], index: Any, columns: list[str]) -> pd.DataFrame:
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
