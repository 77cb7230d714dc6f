"""Schedules of rising protection, each replayed on the minutes of past days."""

import math
import warnings
from dataclasses import replace

import numpy as np

from ess_market._activation.history import History
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case
from ess_market._errors import DataWarning
from ess_market._settlement.settle import settle
from ess_market._solve.job import Asking, Job
from ess_market._solve.result import Schedule

RUNGS = 15  # below the worst case, which is rung 15; a bisection visits four
HALF_LIFE = 4.0  # in allowed misses, so 4 / epsilon days
HALF_LIVES = 5  # older days are not replayed


def protection(case: Case, history: History, days: int, rung: int) -> Statistics:
    """The statistics of the first `days`, with a multiple of the mean use for Eq. 18's quantile.

    At equal reliability this earned more than quantiles did, and it needs no tail estimate.
    """
    statistics = history.statistics(case, days, None)
    if rung == RUNGS:
        return statistics
    up, down = (
        replace(side, quantile=np.minimum(_multiple(rung) * side.mean, 1))
        for side in (statistics.up, statistics.down)
    )
    return replace(statistics, up=up, down=down)


def _multiple(rung: int) -> float:
    return float(1.25 * 1.17**rung)


class ProtectionLadder:
    """The rungs fitted on the first `fitted` days, for decisions that know up to `horizon`."""

    def __init__(self, case: Case, history: History, fitted: int, horizon: int) -> None:
        self._case, self._history, self._fitted = case, history, fitted
        self._half_life = HALF_LIFE / max(case.risk.epsilon, 1e-6)
        usable = np.flatnonzero(history.whole(case)[:horizon])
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

    def pick(self, known: int, allowed: float) -> Asking[int]:
        """By bisection, a rung within the `allowed` risk whose lower neighbour is not."""
        low, high = 0, RUNGS
        if not len(self._days) or allowed * (self.weights(known).sum() + 1) < 1:
            return high
        while low < high:
            rung = (low + high) // 2
            if rung not in self._missed:
                self._missed[rung] = self._replay((yield self.job(rung)))
            low, high = (low, rung) if self.risk(rung, known) <= allowed else (rung + 1, high)
        return high

    def _replay(self, schedule: Schedule | None) -> np.ndarray:
        if schedule is None:  # too much protection to be feasible, so the search goes lower
            return np.zeros(len(self._days), bool)
        days = settle(schedule, self._history.paths.take(self._days)).days
        return np.asarray(~days["reliable"].groupby(level=0).all().to_numpy(bool))


def warn_if_few(ladder: ProtectionLadder, known: int, epsilon: float) -> None:
    weights = ladder.weights(known)
    if epsilon and epsilon * (weights.sum() + 1) < 1:
        warnings.warn(
            f"only {np.count_nonzero(weights)} whole days of activation, too few to calibrate "
            f"epsilon {epsilon:g}, which needs about {math.ceil(1.1 / epsilon)}: the worst case "
            "stands in, so more energy is reserved and less is earned than the promise needs",
            DataWarning,
            stacklevel=3,
        )
