"""Each pair as an SOS1 constraint, on SCIP. No bound on a multiplier is needed."""

import logging
import math
from functools import partial

from bilevel._compile.program import Reduction
from bilevel._methods import branch
from bilevel._methods.reply import Heuristic
from bilevel._methods.watch import SOUND, watch
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.scip import Scip

log = logging.getLogger("bilevel")

_CONFIRMING_NODES = 2000
_MANY_PAIRS = 100  # from here on, SCIP may be slow to find any point


def solve(reduction: Reduction, search: Search, heuristic: Heuristic | None = None) -> None:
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
        if heuristic is not None and len(program.pairs) >= _MANY_PAIRS:
            heuristic(reduction.restore(relaxation.values()))
        status = "" if search.done else _run_scip(reduction, search)
        doubted = status == "infeasible" and not search.done
        if doubted and not branch.solve(reduction, search, _CONFIRMING_NODES):
            _confirm_infeasible(reduction, search)
    if not search.done:
        search.check_time()
        log.info("branching on the pairs without SCIP")
        branch.solve(reduction, search)


def try_briefly(reduction: Reduction, search: Search, nodes: int) -> None:
    if Lp.relaxing(reduction.program).solve(search.remaining()) is Outcome.optimal:
        _run_scip(reduction, search, nodes)
    else:
        branch.solve(reduction, search, nodes)


def _run_scip(reduction: Reduction, search: Search, nodes: int = -1) -> str:
    search.check_time()
    before, cutoff = search.bound, search.cutoff
    scip = Scip(reduction.program, search.options.tee, **{"limits/nodes": nodes})
    scip.cut_off(cutoff)
    if len(reduction.program.pairs) and not len(reduction.program.products):
        scip.favour_branching()
    status = watch(scip, search, partial(search.submit, reduction)).status
    if status == "infeasible":  # with a cutoff and a bounded relaxation: nothing is better
        search.bound = before if cutoff == math.inf else max(before, cutoff)
    if search.contradicted:
        search.bound = before
    return status


def _confirm_infeasible(reduction: Reduction, search: Search) -> None:
    """Without an objective or presolve, SCIP has no unboundedness to be misled by."""
    if search.point is None:
        search.check_time()
        plain = Scip(reduction.program.without_objective(), False, **{"presolving/maxrounds": 0})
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
