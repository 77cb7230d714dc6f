"""A `Program` in SCIP: pairs as SOS1 constraints, products as quadratic terms."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from bilevel._arrays import Floats
from bilevel._compile.program import Program
from bilevel._problem import OBJECTIVE


@dataclass(frozen=True)
class Answer:
    """What SCIP claims: its status word, a bound, and its best points, best first."""

    status: str
    bound: float
    points: list[Floats]


class Scip:
    def __init__(self, program: Program, tee: bool = False, **parameters: Any) -> None:
        self.model = model = pyscipopt.Model()
        model.hideOutput(not tee)
        # The NLP heuristics' derivatives (CppAD) crash the process in the 64th thread to use them.
        model.setParams({"misc/catchctrlc": False, "nlp/disable": True, **parameters})
        self._variables = [
            model.addVar(vtype="I" if integer else "C", lb=_finite(low), ub=_finite(high))
            for low, high, integer in zip(
                program.lower.tolist(), program.upper.tolist(), program.integer, strict=True
            )
        ]
        terms = [Term(variable) for variable in self._variables]
        products: dict[int, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
        p = program.products
        for row, left, right, weight in zip(p.row.tolist(), p.left, p.right, p.weight, strict=True):
            products[row][Term(self._variables[left], self._variables[right])] += float(weight)

        starts, data = program.matrix.indptr.tolist(), program.matrix.data.tolist()
        entries = [terms[j] for j in program.matrix.indices.tolist()]
        sides = zip(program.row_lower.tolist(), program.row_upper.tolist(), strict=True)
        for i, (low, high) in enumerate(sides):
            if low > -math.inf or high < math.inf:
                span = slice(starts[i], starts[i + 1])
                body = dict(zip(entries[span], data[span], strict=True)) | products.get(i, {})
                model.addCons(ExprCons(Expr(body), _finite(low), _finite(high)))
        for first, second in program.pairs.tolist():
            model.addConsSOS1([self._variables[first], self._variables[second]])

        # SCIP's tolerances are absolute below 1, so a small objective is scaled up.
        goal = products.get(OBJECTIVE, {})
        largest = max([np.abs(program.cost).max(initial=0.0), *map(abs, goal.values())])
        self._unit = 2.0 ** math.floor(math.log2(largest)) if 0 < largest < 1 else 1.0
        costs = (program.cost / self._unit).tolist()
        objective = Expr({term: cost for term, cost in zip(terms, costs, strict=True) if cost})
        if goal:
            epigraph = model.addVar(lb=None)
            model.addCons(Expr({key: w / self._unit for key, w in goal.items()}) <= epigraph)
            objective += epigraph
        model.setObjective(objective + program.constant / self._unit)

    def suggest(self, z: Floats) -> None:
        if self.model.getNVars() == len(z):
            solution = self.model.createSol()
            for variable, value in zip(self._variables, z.tolist(), strict=True):
                self.model.setSolVal(solution, variable, value)
            self.model.addSol(solution)

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        """Solve, or go on from where the last call stopped, for at most `seconds` more."""
        model = self.model
        model.setParam("limits/time", min(model.getSolvingTime() + seconds, 1e20))
        model.setParam("limits/gap", rel_gap)
        model.setParam("limits/absgap", abs_gap / self._unit)
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises the bare class, for LP trouble too
            return Answer(f"error ({error})", -math.inf, [])
        bound = model.getDualbound()
        points = [
            np.array([model.getSolVal(solution, variable) for variable in self._variables])
            for solution in model.getSols()[:3]
        ]
        finite = abs(bound) < model.infinity()
        return Answer(model.getStatus(), bound * (self._unit if finite else math.inf), points)

    def interrupt(self) -> None:
        self.model.interruptSolve()


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
