"""The state of one solve: the best verified point, the proven bound and the clock.

Methods only offer points and prove bounds. The status is drawn from those two in one place,
so no method can call an unverified or unproven answer optimal.
"""

import logging
import math
import sys
import time

import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.kkt import Kkt
from bilevel._compile.pattern import polish
from bilevel._options import Options
from bilevel._problem import Point
from bilevel._program import Program, Reduction
from bilevel._result import Progress, Result, Status
from bilevel._verify import TOLERANCE, Verifier

log = logging.getLogger("bilevel")


class Stopped(Exception):
    """The time is up, or the user interrupted."""


class Search:
    """Objective and bound are those of the minimisation: a maximiser's are negated."""

    def __init__(self, kkt: Kkt, options: Options, started: float) -> None:
        self.kkt, self.options, self.started = kkt, options, started
        self.method = options.method
        self.point: Point | None = None
        self.objective = math.inf
        self.bound = -math.inf
        self.unbounded = False
        self.interrupted = False
        self.notes: list[str] = []
        self.rejection: str | None = None  # why the last refused point was refused
        self._verifier = Verifier(kkt.problem)
        self._reported = -math.inf
        self._shown: tuple[float | None, float | None] = (None, None)
        problem = kkt.problem
        largest = np.abs(np.append(problem.cost, problem.products.weight)).max(initial=0.0)
        # A relative gap means nothing near zero; there, this much counts as none.
        self._floor = TOLERANCE * min(1.0, largest or 1.0)

    def remaining(self) -> float:
        if self.interrupted:
            return 0.0
        limit = self.options.time_limit
        return math.inf if limit is None else max(0.0, self.started + limit - time.perf_counter())

    def check_time(self) -> None:
        if self.remaining() <= 0:
            raise Stopped

    def tolerance(self, objective: float) -> float:
        """How far below `objective` a bound may lie and still prove it optimal."""
        share = 0.999 * self.options.rel_gap  # so that rounding cannot show a wider gap
        return max(max(share, 1e-9) * abs(objective), self._floor)

    @property
    def cutoff(self) -> float:
        """A part of the search whose bound reaches this holds nothing worth finding."""
        if self.point is None:
            return math.inf
        return self.objective - self.tolerance(self.objective)

    @property
    def done(self) -> bool:
        return self.unbounded or self.bound >= self.cutoff

    def submit(self, reduction: Reduction, z: Floats) -> bool:
        """Offer a solver's point of a reduced program, cleaned by `polish`. True if verified."""
        program = reduction.program
        polished = polish(program, z)
        if polished is not None and self.offer(reduction.restore(polished), program, polished):
            return True
        z = np.clip(np.where(program.integer, np.round(z), z), program.lower, program.upper)
        return self.offer(reduction.restore(z), program, z)

    def offer(self, z: Floats, program: Program, reduced: Floats) -> bool:
        """Keep a point of the KKT system if it is verified and the best so far.

        `reduced` is the same point in `program`, whose objective must agree with the original.
        """
        problem, point = self.kkt.problem, self.kkt.point(z)
        objective = problem.sense * problem.objective(point.values)
        fault = self._verifier.fault(point)
        size = abs(objective) + 1e-3 * float(abs(program.cost) @ abs(reduced))
        if (
            not fault
            and abs(objective - program.objective(reduced)) > TOLERANCE * size + self._floor
        ):
            fault = "the objective differs from its linearisation"
        if fault:
            log.debug("rejected a point: %s", fault)
            self.rejection = fault
            return False
        if objective < self.objective:
            self.point, self.objective = point, objective
            self.report(force=True)
        return True

    def prove(self, bound: float) -> None:
        """Record that no point is better than `bound`; infinity says that there is none."""
        self.bound = max(self.bound, bound)
        self.report()

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def report(self, force: bool = False) -> None:
        now = time.perf_counter()
        if not force and now < self._reported + 0.1:
            return
        self._reported = now
        progress = self._progress()
        log.debug("%s", progress)
        if self.options.tee and (progress.objective, progress.bound) != self._shown:
            self._shown = progress.objective, progress.bound
            sys.stdout.write(f"{progress}\n")
        if self.options.progress is not None:
            self.options.progress(progress)

    @property
    def contradicted(self) -> bool:
        """Whether the verified point beats the bound, which a solver then got wrong."""
        return self.bound > self.objective + 10 * (TOLERANCE * abs(self.objective) + self._floor)

    def _progress(self) -> Progress:
        sense = self.kkt.problem.sense
        objective = None if self.point is None else sense * self.objective + 0.0
        least = min(self.bound, self.objective)
        bound = sense * least + 0.0 if math.isfinite(least) and not self.contradicted else None
        gap = None
        if objective is not None and bound is not None:
            distance = self.objective - least
            gap = distance / abs(objective) if objective else None
            if distance <= self._floor or distance <= 1e-9 * abs(objective):
                gap = 0.0
        return Progress(time.perf_counter() - self.started, objective, bound, gap)

    def result(self) -> Result:
        now, method = self._progress(), self.method
        if self.unbounded or (self.point is None and self.bound == math.inf):
            status = Status.unbounded if self.unbounded else Status.infeasible
            notes, stopped = tuple(self.notes), self.interrupted
            return Result(status, None, None, None, False, now.seconds, method, notes, stopped)
        found = self.point is not None
        status = Status.feasible if found else Status.unknown
        if self.contradicted:
            self.note("the solver's bound is beaten by a verified point, and was discarded")
        elif self.done:
            status = Status.optimal
        elif self.interrupted:
            self.note("interrupted")
        elif self.remaining() <= 0:
            self.note(f"stopped at the time limit of {self.options.time_limit:g} s")
        elif self.rejection:
            self.note(f"a solver's point failed verification: {self.rejection}")
        return Result(
            status=status,
            objective=now.objective,
            bound=now.bound,
            gap=now.gap,
            verified=found,
            seconds=now.seconds,
            method=method,
            notes=tuple(self.notes),
            interrupted=self.interrupted,
        )
