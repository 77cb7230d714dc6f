"""Each pair as an SOS1 constraint, on SCIP. No bound on a multiplier is needed."""

import logging
import math
from functools import partial

from bilevel._compile.program import Reduction
from bilevel._methods import branch
from bilevel._methods.watch import SOUND, watch
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.scip import Scip

log = logging.getLogger("bilevel")

_CONFIRMING_NODES = 2000
SETTINGS = {}


def solve(reduction: Reduction, search: Search) -> None:
    """SCIP can mistake unbounded for infeasible, so neither status is taken on its word."""
    program = reduction.program
    if len(program.products):
        _solve_nonconvex(reduction, search)
        return
    relaxation = Lp.relaxing(program)
    outcome = relaxation.solve(search.remaining())
    if outcome is Outcome.infeasible:
        search.prove(math.inf)
    elif outcome is Outcome.optimal:
        search.prove(relaxation.objective() + program.constant)
        status = "" if search.done else _run_scip(reduction, search)
        if search.contradicted:
            search.bound = -math.inf
        if status == "infeasible" and not branch.solve(reduction, search, _CONFIRMING_NODES):
            _confirm_infeasible(reduction, search)
    if not search.done:
        search.check_time()
        log.info("branching on the pairs without SCIP")
        branch.solve(reduction, search)


def _run_scip(reduction: Reduction, search: Search) -> str:
    search.check_time()
    scip = Scip(reduction.program, search.options.tee, **SETTINGS)
    return watch(scip, search, partial(search.submit, reduction)).status


def _confirm_infeasible(reduction: Reduction, search: Search) -> None:
    """Without an objective or presolve, SCIP has no unboundedness to be misled by."""
    if search.point is None:
        search.check_time()
        plain = Scip(reduction.program.without_objective(), **{"presolving/maxrounds": 0})
        answer = watch(plain, search, partial(search.submit, reduction), believed=False)
        if answer.status == "infeasible":
            search.prove(math.inf)


def _solve_nonconvex(reduction: Reduction, search: Search) -> None:
    status = _run_scip(reduction, search)
    if status in ("infeasible", "inforunbd", "unbounded"):
        _confirm_infeasible(reduction, search)
        search.unbounded = status != "infeasible" and search.point is not None
    if not search.done and status not in SOUND:
        search.note(f"SCIP ended with status {status}")
