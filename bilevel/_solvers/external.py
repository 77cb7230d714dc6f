"""Any MIP solver that Pyomo knows, by name."""

import math
import time

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from bilevel._errors import BilevelError
from bilevel._program import Program
from bilevel._solvers.expressions import declare_plain, values_of
from bilevel._solvers.features import Family, family_of
from bilevel._solvers.mip import Answer

_WORDS = {  # as SCIP has them
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.maxTimeLimit: "userinterrupt",
}


class External:
    """One call solves to the end: Pyomo's solvers cannot be resumed."""

    def __init__(self, name: str, program: Program, tee: bool = False) -> None:
        self._name, self._program, self._tee = name, program, tee
        self._family = family_of(name) or Family(())
        self._model = pyo.ConcreteModel()
        self._variables = declare_plain(self._model, program)

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        family, model = self._family, self._model
        named = (family.rel_gap, rel_gap), (family.abs_gap, abs_gap)
        options = {key: value for key, value in named if key is not None}
        options |= dict(family.always)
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
