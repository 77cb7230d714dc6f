"""One pessimistic problem from the user's units to a finished search."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Floats
from bilevel._compile.independent import pieces_of
from bilevel._compile.logic import expand_binary_products, pair_sos
from bilevel._errors import BilevelError, listing
from bilevel._options import Options
from bilevel._pessimistic.aliases import without_aliases
from bilevel._pessimistic.escape import escape
from bilevel._pessimistic.exact import Exact
from bilevel._pessimistic.pattern import examined, offer
from bilevel._pessimistic.stakes import Stakes
from bilevel._plan import parts, pieces
from bilevel._plan.job import Job
from bilevel._points.reply import Replies
from bilevel._problem import LEADER, Point, Problem
from bilevel._program import Program
from bilevel._search import Search
from bilevel._threads import Task

_FIRST_TURN = 3.0  # work of the optimistic solve, after which its point is first looked at
_PATIENCE = 2.0  # work of the exact route, after which it must show progress
_POLL = 0.05


class PessimisticJob(Job):
    """The optimistic problem gives a bound, and points to escape from. The exact route follows."""

    def __init__(self, problem: Problem, options: Options, started: float) -> None:
        _check(problem)
        problem, self._filled = without_aliases(problem)
        super().__init__(problem, options, started)

    @property
    def point(self) -> Point | None:
        point = super().point
        return point and replace(point, values=self._filled(point.values))

    def run(self, start: Floats | None = None) -> None:
        if start is not None:
            start = start / self._units.column
        solve(self.search, start=start, whole=True)


def _check(problem: Problem) -> None:
    """Refuse what has no polyhedron of ties."""
    replied = (problem.owner != LEADER) | (problem.dual_of >= 0)
    discrete = problem.integer.copy()
    for sos in problem.sos:
        discrete[sos.columns] = True
    if len(bad := np.flatnonzero(replied & discrete)):
        raise BilevelError(
            "pessimistic=True needs the followers' variables and prices to be continuous, but "
            "these are integer or in an SOS constraint: "
            f"{listing((problem.names[j] for j in bad), len(bad))}. Solve the model "
            "optimistically, or make them continuous, which is another problem."
        )


def solve(
    search: Search, patience: float = _PATIENCE, start: Floats | None = None, whole: bool = False
) -> None:
    stakes = Stakes(search.kkt)
    program = pair_sos(expand_binary_products(stakes.program), search.problem.sos)
    if start is not None:
        _start_from(start, stakes, search)
    before = effort.meter().work
    _optimistic(stakes, program, search, start)
    if search.done or search.halted:
        return
    patience = max(patience, effort.meter().work - before)
    if (
        whole
        and parts.on_pairs(search.options)
        and (found := pieces_of(search.problem, smallest=1))
    ):
        pieces.solve(found, search, lambda own, _: solve(own, patience / len(found)))
    elif not Exact(stakes, program, search, _Progressing(search, patience)).run():
        search.note(
            "some ties cannot be escaped, and the exact search was closing the gap too slowly; "
            "with a time_limit it goes on until then"
        )
    elif not search.done:
        search.note(
            "the gap is too narrow for a safe margin from the ties, or a solver failed on them; "
            "try a wider rel_gap"
        )
    if search.point is None and search.bound == math.inf:
        search.note("at every decision, some optimal reply or price breaks a limit of the leader")


def _start_from(values: Floats, stakes: Stakes, search: Search) -> None:
    problem = search.problem
    reply = Replies(search.kkt).to(np.clip(np.nan_to_num(values), problem.lower, problem.upper))
    if reply is not None and (case := examined(stakes, reply)) is not None:
        offer(case, search)
    search.rejection = None


def _optimistic(stakes: Stakes, program: Program, search: Search, start: Floats | None) -> None:
    """Solve it within half the gap. A long solve pauses for escapes, so that there is a point."""
    options = replace(search.options, rel_gap=search.options.rel_gap / 2)
    job = Job(search.problem, options, search.started)
    assert job.stated.units is not None
    task = Task(partial(job.run, None if start is None else start * job.stated.units.column))
    turn, seen = _FIRST_TURN, None
    try:
        while not (task.finished or search.done):
            before = task.work, task.nodes
            task.resume(min(turn, max(effort.remaining() / 4, _POLL)))
            while not task.wait(_POLL):
                effort.spend()
            own = job.search
            search.method = own.method
            if own.contradicted:
                search.bound = -math.inf
            elif not own.unbounded:
                search.prove(min(own.bound, own.objective))
            effort.spend(task.work - before[0], task.nodes - before[1])
            if own.point is not None and own.point is not seen and not own.unbounded:
                seen = own.point
                _escape_from(seen, stakes, program, search)
            turn *= 2
    finally:
        task.close()
    for note in job.search.notes:
        search.note(note)


def _escape_from(point: Point, stakes: Stakes, program: Program, search: Search) -> None:
    z = stakes.lift(point)
    if program.width > len(z):  # SOS constraints and products with binaries have columns too
        z = _completed(z, program, search.problem)
    escape(stakes, program, z, search)


def _completed(z: Floats, program: Program, problem: Problem) -> Floats:
    """Enough of the added columns' values to tell each pair's side."""
    z = np.append(z, np.zeros(program.width - len(z)))
    sets = [sos for sos in problem.sos if len(sos.columns) > sos.level]
    if sets:
        sizes = np.concatenate([abs(z[sos.columns]) for sos in sets])
        tails = np.concatenate([np.cumsum(abs(z[sos.columns])[::-1])[::-1] for sos in sets])
        z[-2 * len(sizes) :] = np.append(sizes, tails)
    return z


class _Progressing:
    """With no time limit, the search goes on while twice the work closes a quarter of the gap."""

    def __init__(self, search: Search, patience: float) -> None:
        self._search, self._started, self._due = search, effort.meter().work, patience / 2
        self._gap: float | None = None  # at the last look
        self._stalled = False

    def __call__(self) -> bool:
        search = self._search
        if search.options.time_limit is None and effort.meter().work - self._started > self._due:
            gap = search.objective - search.bound
            if search.point is not None:
                self._stalled |= self._gap is not None and gap >= 0.75 * self._gap
                self._gap = gap
            self._due *= 2
        return not self._stalled
