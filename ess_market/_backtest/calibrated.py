"""The calibrated guarantee: epsilon bounds the share of days with any violation.

Schedules of rising protection form a ladder. Each is replayed on the minutes of past days, and
the lowest rung is taken whose recent share of violations is within a level (weighted conformal
calibration). Misses of the schedules really used move that level (adaptive conformal inference).
"""

import math
import warnings
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths
from ess_market._activation.statistics import Statistics
from ess_market._backtest.history import History
from ess_market._backtest.solves import Job
from ess_market._case.case import Case, held_mw
from ess_market._errors import DataWarning, NoSchedule
from ess_market._schedule.result import Schedule
from ess_market._schedule.solve import solve
from ess_market._settlement.settle import settle

RUNGS = 15  # below the worst case, which is rung 15; a bisection visits four
HALF_LIFE = 4.0  # in allowed misses, so 4 / epsilon days
HALF_LIVES = 5  # older days are not replayed
SLACK = 5.0  # misses beyond the promise at which the level reaches zero
CREDIT = 2.0  # the most unused misses that are saved up
LIMIT = 7.0  # misses beyond the promise that are never passed


def protection(case: Case, history: History, days: int, rung: int) -> Statistics:
    """The statistics of the first `days`, with a multiple of the mean use for Eq. 18's quantile.

    At equal reliability this earned more than quantiles did, and it needs no tail estimate.
    """
    statistics = history.statistics(case, days, None)
    if rung == RUNGS:
        return statistics
    up, down = (
        replace(side, quantile=np.minimum(multiple(rung) * side.mean, 1))
        for side in (statistics.up, statistics.down)
    )
    return replace(statistics, up=up, down=down)


def multiple(rung: int) -> float:
    return float(1.25 * 1.17**rung)


@dataclass
class Account:
    """Misses against those allowed. A day counts from the moment that it has ended."""

    epsilon: float
    debt: float = 0.0
    pending: deque[tuple[int, bool]] = field(default_factory=deque)

    def add(self, end: int, missed: bool) -> None:
        self.pending.append((end, missed))

    def advance(self, now: int) -> None:
        while self.pending and self.pending[0][0] <= now:
            self.debt = max(self.debt + self.pending.popleft()[1] - self.epsilon, -CREDIT)

    @property
    def level(self) -> float:
        """The share of violations that the next schedule may have on past days."""
        return max(self.epsilon * (1 - self.debt / SLACK), 0.0)

    @property
    def exhausted(self) -> bool:
        """Whether a miss on the next day, and on those still running, would pass the limit."""
        return self.debt + (len(self.pending) + 1) * (1 - self.epsilon) > LIMIT


class Ladder:
    """The rungs fitted on the first `fitted` days, for decisions that know up to `horizon`."""

    def __init__(self, case: Case, history: History, fitted: int, horizon: int) -> None:
        self._case, self._history, self._fitted = case, history, fitted
        self._half_life = HALF_LIFE / max(case.risk.epsilon, 1e-6)
        holds = any(held_mw(case, "up") + held_mw(case, "down"))
        usable = np.flatnonzero((history.whole_with_lead if holds else history.whole)[:horizon])
        self._memory = math.ceil(HALF_LIVES * self._half_life)
        self._days = usable[max(0, np.searchsorted(usable, fitted) - self._memory) :]
        self._jobs: dict[int, Job] = {}
        self._missed: dict[int, np.ndarray] = {}

    def job(self, rung: int) -> Job:
        if rung not in self._jobs:
            statistics = protection(self._case, self._history, self._fitted, rung)
            self._jobs[rung] = Job(self._case, statistics)
        return self._jobs[rung]

    def weights(self, known: int) -> np.ndarray:
        """Of the replayed days. Those from `known` on have none."""
        age = np.searchsorted(self._days, known) - np.arange(len(self._days))
        return np.where((age > 0) & (age <= self._memory), 0.5 ** (abs(age) / self._half_life), 0)

    def risk(self, rung: int, known: int) -> float:
        """The weighted share of violations. The day ahead counts as one, as conformal ranks ask."""
        weights = self.weights(known)
        return float((weights[self._missed[rung]].sum() + 1) / (weights.sum() + 1))

    def pick(self, known: int, level: float) -> Generator[Job, Schedule | None, int]:
        """By bisection, a rung within `level` whose lower neighbour is not."""
        low, high = 0, RUNGS
        if not len(self._days) or level * (self.weights(known).sum() + 1) < 1:
            return high
        while low < high:
            rung = (low + high) // 2
            if rung not in self._missed:
                self._missed[rung] = self._replay((yield self.job(rung)))
            low, high = (low, rung) if self.risk(rung, known) <= level else (rung + 1, high)
        return high

    def _replay(self, schedule: Schedule | None) -> np.ndarray:
        if schedule is None:  # too much protection to be feasible, so the search goes lower
            return np.zeros(len(self._days), bool)
        days = settle(schedule, self._history.paths.take(self._days)).days
        return np.asarray(~days["reliable"].to_numpy(bool))


def warn_if_few(ladder: Ladder, known: int, epsilon: float) -> None:
    weights = ladder.weights(known)
    if epsilon and epsilon * (weights.sum() + 1) < 1:
        warnings.warn(
            f"only {np.count_nonzero(weights)} whole days of activation, too few to calibrate "
            f"epsilon {epsilon:g}, which needs about {math.ceil(1.1 / epsilon)}: the worst case "
            "stands in, so more energy is reserved and less is earned than the promise needs",
            DataWarning,
            stacklevel=3,
        )


def calibrated_schedule(case: Case, activation: pd.DataFrame | Paths, **options: Any) -> Schedule:
    """The schedule for the day after the history. It has no misses of its own to correct from."""
    history, epsilon = History(case, activation), case.risk.epsilon
    known = len(history.dates)
    ladder = Ladder(case, history, known, known)
    warn_if_few(ladder, known, epsilon)
    schedules: dict[Job, Schedule] = {}
    search, answer = ladder.pick(known, epsilon), None
    while True:
        try:
            job = search.send(answer)
        except StopIteration as found:
            rung = found.value
            break
        try:
            answer = schedules[job] = solve(case, job.statistics, **options)
        except NoSchedule as error:
            if error.status != "infeasible":
                raise
            answer = None
        if answer is not None and answer.interrupted:  # it may not keep the promise
            raise KeyboardInterrupt
    job = ladder.job(rung)
    if job not in schedules:
        schedules[job] = solve(case, job.statistics, **options)
    note = f"calibrated to epsilon {epsilon:g}: " + (
        "no less protection than the worst case's keeps it"
        if rung == RUNGS
        else f"protection {rung} of {RUNGS} fails on {ladder.risk(rung, known):.1%} of recent days"
    )
    note += "; it holds for the next day, and only `backtest` corrects for later drift"
    seconds = sum(schedule.seconds for schedule in schedules.values())
    return replace(schedules[job], seconds=seconds, notes=(*schedules[job].notes, note))
