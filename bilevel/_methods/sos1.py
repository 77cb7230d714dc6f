"""Each pair as an SOS1 constraint, on SCIP. No bound on a multiplier is needed."""

import logging
import math
from functools import partial

import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.pattern import has_ray
from bilevel._methods import branch
from bilevel._methods.race import Entrant, Submit, race, take_turn
from bilevel._methods.reply import Heuristic
from bilevel._methods.watch import SOUND, watch
from bilevel._program import Reduction
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.ray import may_be_unbounded
from bilevel._solvers.scip import Scip

log = logging.getLogger("bilevel")

_CONFIRMING_NODES = 2000
_MANY_PAIRS = 100  # from here on, SCIP may be slow to find any point
_FLOORS, _FLOOR_STEP = 4, 1e3


def solve(
    reduction: Reduction,
    search: Search,
    heuristic: Heuristic | None = None,
    rival: Entrant | None = None,
) -> None:
    """SCIP can mistake unbounded for infeasible, so neither status is taken on its word.

    A `rival` is another form of the same problem, which takes turns with this one.
    """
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
        status = race(_entrant(reduction, search), rival, search)
        doubted = status == "infeasible" and not search.done
        if doubted and not branch.solve(reduction, search, _CONFIRMING_NODES):
            _confirm_infeasible(reduction, search)
    if not search.done:
        search.check_time()
        log.info("branching on the pairs without SCIP")
        branch.solve(reduction, search)


def try_briefly(
    reduction: Reduction, search: Search, nodes: int, rival: Entrant | None = None
) -> None:
    if Lp.relaxing(reduction.program).solve(search.remaining()) is Outcome.optimal:
        race(_entrant(reduction, search), rival, search, nodes)
    else:
        branch.solve(reduction, search, nodes)


def _entrant(reduction: Reduction, search: Search) -> Entrant:
    return Entrant("sos1", reduction.program, partial(search.submit, reduction))


def _run_globally(
    reduction: Reduction, search: Search, submit: Submit, floor: float = -math.inf
) -> str:
    return take_turn(Scip(reduction.program, search.options.tee, floor), search, submit)


def _confirm_infeasible(reduction: Reduction, search: Search) -> None:
    """Without an objective or presolve, SCIP has no unboundedness to be misled by."""
    if search.point is None:
        search.check_time()
        plain = Scip(reduction.program.without_objective(), False, **{"presolving/maxrounds": 0})
        answer = watch(plain, search, partial(search.submit, reduction), believed=False)
        if answer.status == "infeasible":
            search.prove(math.inf)


def _solve_nonconvex(reduction: Reduction, search: Search) -> None:
    if may_be_unbounded(reduction.program, search.remaining()):
        status = _descend(reduction, search)
    else:
        status = _run_globally(reduction, search, partial(search.submit, reduction))
    if status == "infeasible":
        _confirm_infeasible(reduction, search)
    if not search.done and status not in SOUND:
        search.note(f"SCIP ended with status {status}")


def _descend(reduction: Reduction, search: Search) -> str:
    """Lower a floor under the objective until the optimum lies above it, or a ray appears."""
    program = reduction.program

    def submit(z: Floats) -> bool:
        verified = search.submit(reduction, z)
        search.unbounded = search.unbounded or (verified and has_ray(program, z))
        return verified

    largest = np.abs(np.append(program.cost, program.products.weight)).max()
    floor = -max(float(largest), abs(program.constant)) or -1.0
    for _ in range(_FLOORS):
        floor = _FLOOR_STEP * min(floor, search.objective)
        status = _run_globally(reduction, search, submit, floor)
        if search.done or search.bound > floor or status not in ("optimal", "gaplimit"):
            return status
    search.note("the objective keeps improving, and may be unbounded: bound the products' factors")
    return status
