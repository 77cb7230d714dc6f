"""Any MIP solver that Pyomo knows, by name."""

import logging
import math
import time
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from bilevel._compile.program import Program
from bilevel._errors import BilevelError
from bilevel._export.expressions import declare_plain, values_of
from bilevel._solvers.mip import Answer

log = logging.getLogger("bilevel")

SOS1, PRODUCTS = "SOS1 constraints", "nonconvex products"


class _Family(NamedTuple):
    features: tuple[str, ...]
    rel_gap: str | None = None  # the names of its options
    abs_gap: str | None = None
    reports_bound: bool = True  # through Pyomo, and with all its digits
    for_products: tuple[tuple[str, Any], ...] = ()


_FAMILIES = {
    "highs": _Family((), "mip_rel_gap", "mip_abs_gap"),
    "scip": _Family((SOS1, PRODUCTS), "limits/gap", "limits/absgap"),
    "cbc": _Family((), "ratioGap", "allowableGap", reports_bound=False),
    "glpk": _Family((), reports_bound=False),  # it stops at a gap of zero
    "gurobi": _Family((SOS1, PRODUCTS), "MIPGap", "MIPGapAbs", for_products=(("NonConvex", 2),)),
    "cplex": _Family((SOS1,), "mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": _Family((SOS1,), "miprelstop", "mipabsstop"),
}
_WORDS = {  # as SCIP has them
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.maxTimeLimit: "userinterrupt",
}


def _family(name: str) -> _Family | None:
    return next((_FAMILIES[word] for word in name.split("_") if word in _FAMILIES), None)


def features(name: Any) -> tuple[str, ...]:
    """What the solver can do beyond a MILP. Refuses one that is absent or cannot do that."""
    if name in ("highs", "scip"):
        return _FAMILIES[name].features
    remedy = "'highs' and 'scip' are built in"
    if not isinstance(name, str) or name.startswith("_") or name not in pyo.SolverFactory:
        raise BilevelError(
            f"Unknown solver {name!r}. Give the name that Pyomo's SolverFactory takes; {remedy}."
        )
    solver, family = pyo.SolverFactory(name), _family(name)
    can = getattr(solver, "has_capability", None)
    if family is None and ("ipopt" in name or (can is not None and not can("integer"))):
        raise BilevelError(
            f"Solver {name!r} has no integer variables. Name a MIP solver; {remedy}."
        )
    try:
        available = solver.available(exception_flag=False)
    except Exception as error:  # the interfaces share no exception class
        log.debug("%s is not available: %s", name, error)
        available = False
    if not available:
        raise BilevelError(
            f"Solver {name!r} is not installed or not licensed. Install it; {remedy}."
        )
    if family is not None:
        return family.features
    return (SOS1,) if can is not None and can("sos1") else ()


class External:
    """One call solves to the end: Pyomo's solvers cannot be resumed."""

    def __init__(self, name: str, program: Program, tee: bool = False) -> None:
        self._name, self._program, self._tee = name, program, tee
        self._family = _family(name) or _Family(())
        self._model = pyo.ConcreteModel()
        self._variables = declare_plain(self._model, program)

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        family, model = self._family, self._model
        named = (family.rel_gap, rel_gap), (family.abs_gap, abs_gap)
        options = {key: value for key, value in named if key is not None}
        options |= dict(family.for_products if len(self._program.products) else ())
        limit = {} if seconds == math.inf else {"timelimit": max(1, math.ceil(seconds))}
        started = time.perf_counter()
        try:
            solver = pyo.SolverFactory(self._name)
            if hasattr(solver, "add_block") and hasattr(solver, "has_instance"):
                solver.set_instance(model)  # the older persistent interfaces
            results = solver.solve(
                model, tee=self._tee, load_solutions=False, options=options, **limit
            )
            condition = results.solver.termination_condition
            if len(results.solution) and len(results.solution(0).variable):
                results.solver.status = pyo.SolverStatus.ok  # or Pyomo warns of a time limit
                model.solutions.load_from(results)
        except Exception as error:  # the interfaces share no exception class
            if time.perf_counter() - started >= seconds:
                return Answer("userinterrupt", -math.inf, [])
            raise BilevelError(
                f"Solver {self._name!r} failed: {error}. Run it with tee=True, or name another."
            ) from error
        word = _WORDS.get(condition, str(condition))
        if all(variable.value is None for variable in self._variables):
            return Answer(word, -math.inf, [])
        z = values_of(self._variables, self._program)
        bound = results.problem.lower_bound
        if not family.reports_bound:
            value = self._program.objective(z)
            allowed = max(rel_gap * abs(value), abs_gap) if family.rel_gap else 0.0
            bound = value - allowed if word == "optimal" else None
        known = isinstance(bound, int | float) and np.isfinite(bound)
        return Answer(word, float(bound) if known else -math.inf, [z])

    def interrupt(self) -> None:
        """Nothing runs between calls."""
