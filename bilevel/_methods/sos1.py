"""Each pair as an SOS1 constraint, on SCIP. No bound on a multiplier is needed."""

import logging
import math

from bilevel._compile.program import Reduction
from bilevel._methods import branch
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.scip import Scip

log = logging.getLogger("bilevel")

_SLICE = 1.0  # seconds between looks at SCIP's progress
_TRUSTED = ("optimal", "gaplimit", "timelimit", "userinterrupt")


def solve(reduction: Reduction, search: Search) -> None:
    """SCIP can mistake unbounded for infeasible, so the built-in tree settles both."""
    program = reduction.program
    if len(program.products):
        _solve_nonconvex(reduction, search)
        return
    relaxation = Lp.relaxing(program)
    outcome = relaxation.solve(search.remaining())
    if outcome is Outcome.infeasible:
        search.prove(math.inf)
        return
    if outcome is Outcome.optimal:
        search.prove(relaxation.objective() + program.constant)
        status = run_scip(reduction, search)
        if search.contradicted:
            search.bound = -math.inf
        if not search.done:
            log.info("SCIP ended with status %s; branching on", status)
    if not search.done:
        search.check_time()
        branch.solve(reduction, search)


def run_scip(reduction: Reduction, search: Search) -> str:
    """Hand SCIP's points and bounds to the search, and return its last status."""
    scip = Scip(reduction.program, search.options.tee)
    # A little under the asked gap, since the polished point's objective may differ slightly.
    rel_gap, abs_gap = 0.99 * search.options.rel_gap, 0.5 * search.tolerance(0.0)
    best = math.inf
    while True:
        answer = search.blocking(
            lambda: scip.solve(min(_SLICE, search.remaining()), rel_gap, abs_gap), scip.interrupt
        )
        if answer.points and reduction.program.objective(answer.points[0]) < best:
            best = reduction.program.objective(answer.points[0])
            any(search.submit(reduction, z) for z in answer.points)
        if answer.status in _TRUSTED and answer.bound < math.inf:
            search.prove(answer.bound)
        if answer.status != "timelimit" or search.remaining() <= 0:
            return answer.status


def _solve_nonconvex(reduction: Reduction, search: Search) -> None:
    status = run_scip(reduction, search)
    if status == "unbounded" and search.point is not None:
        search.unbounded = True
    elif status in ("infeasible", "inforunbd", "unbounded") and search.point is None:
        # Without an objective, SCIP has no unboundedness to mistake for infeasibility.
        plain = Scip(reduction.program.without_objective())
        answer = search.blocking(lambda: plain.solve(search.remaining()), plain.interrupt)
        if answer.status == "infeasible":
            search.prove(math.inf)
        elif any(search.submit(reduction, z) for z in answer.points):
            search.unbounded = status != "infeasible"
    if not search.done and status not in _TRUSTED:
        search.note(f"SCIP ended with status {status}")
