"""What every part of the study shares: the case, the data, the jobs and their outcomes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ess_market._activation.paths import Paths
from ess_market._activation.statistics import Statistics, fit
from ess_market._case.case import Case, Reserve, Risk
from ess_market._case.unit import Battery
from ess_market._settlement.settle import settle
from ess_market._solve.job import Job, Solved
from ess_market._study.outcome import Outcome

EPSILONS = (0.0, 0.05, 0.1, 0.2)

Plan = dict[Any, Job]  # a part's jobs, under the row labels of its table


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
    _fits: dict[tuple[Reserve, Risk], Statistics] = field(default_factory=dict)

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
