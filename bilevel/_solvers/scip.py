"""A `Program` in SCIP: pairs as SOS1 or indicator constraints, products as quadratic terms."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt.scip import Expr, ExprCons, Term

from bilevel._arrays import Floats
from bilevel._problem import OBJECTIVE
from bilevel._program import Program
from bilevel._solvers.features import NO_BOUND_CUTS
from bilevel._solvers.mip import Answer, Mip, objective_unit

_EVENT = pyscipopt.SCIP_EVENTTYPE
_ALWAYS = {
    "misc/catchctrlc": False,
    # The NLP heuristics' derivatives (CppAD) crash the process in the 64th thread to use them.
    "nlp/disable": True,
    NO_BOUND_CUTS[0]: NO_BOUND_CUTS[1],
}
_LEAN = {
    "separating/maxrounds": 0,
    "separating/maxroundsroot": 3,
    "separating/aggregation/freq": -1,
    "constraints/SOS1/maxtightenbds": 0,
    "constraints/SOS1/implprop": False,
    "presolving/maxrestarts": 0,
    "timing/statistictiming": False,
}
_DIVES = [f"heuristics/{kind}diving/freq" for kind in ("adaptive", "conflict", "farkas")]


class Scip(Mip):
    """SCIP can drop a node whose LP is unbounded. A `floor` prevents such LPs: it minimises the
    greater of that and the objective, which cuts off no point."""

    def __init__(
        self, program: Program, tee: bool = False, floor: float = -math.inf, **parameters: Any
    ) -> None:
        super().__init__()
        self._floor, self._cutoff, self._pausing = floor, math.inf, False
        self._gaps = 0.0, 0.0  # relative and absolute
        self.model = model = pyscipopt.Model()
        model.hideOutput(not tee)
        model.setParams(_ALWAYS | parameters)
        self._observer = _Observer()
        model.includeEventhdlr(self._observer, "observer", "shares bounds and incumbents")
        binary = program.binary
        kinds = np.select([binary, program.integer], ["B", "I"], "C").tolist()
        self._variables = [
            model.addVar(vtype=kind, lb=_finite(low), ub=_finite(high))
            for low, high, kind in zip(
                program.lower.tolist(), program.upper.tolist(), kinds, strict=True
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
            if binary[second]:
                model.addConsIndicator(self._variables[first] <= 0, self._variables[second])
            else:
                model.addConsSOS1([self._variables[first], self._variables[second]])

        goal = products.get(OBJECTIVE, {})
        largest = max([np.abs(program.cost).max(initial=0.0), *map(abs, goal.values())])
        self._unit = objective_unit(largest)
        costs = (program.cost / self._unit).tolist()
        objective = Expr({term: cost for term, cost in zip(terms, costs, strict=True) if cost})
        quadratic = Expr({key: weight / self._unit for key, weight in goal.items()})
        if floor > -math.inf:
            epigraph = model.addVar(lb=(floor - program.constant) / self._unit)
            model.addCons(objective + quadratic <= epigraph)
            objective = epigraph
        elif goal:
            epigraph = model.addVar(lb=None)
            model.addCons(quadratic <= epigraph)
            objective += epigraph
        model.setObjective(objective + program.constant / self._unit)

    def favour_branching(self) -> None:
        """Cuts, dives and sub-MIPs see only the weak relaxation of the pairs, and seldom repay."""
        self.model.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
        self.model.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
        self.model.setParams(_LEAN | dict.fromkeys(_DIVES, -1))

    def dive(self) -> None:
        """Look harder for points than `favour_branching` does."""
        self.model.setParams(dict.fromkeys(_DIVES, 10))

    def pause_at(self, nodes: int) -> None:
        """End `solve` with the status "nodelimit" at this many in all; the next one goes on."""
        self._pausing = True
        self.model.setParam("limits/nodes", nodes)

    def cut_off(self, objective: float) -> None:
        """Look only for points better than this; with none at all, the status is "infeasible"."""
        if objective < self._cutoff:
            self._cutoff = objective
            self.model.setObjlimit(objective / self._unit)

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        model = self.model
        model.setParam("limits/time", min(model.getSolvingTime() + seconds, 1e20))
        self._gaps = rel_gap, abs_gap
        self._limit_gaps()
        self._observer.scip = self
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt raises the bare class, for LP trouble too
            return Answer(f"error ({error})", -math.inf, [])
        finally:
            self._observer.scip = None
        points = [self._values(solution) for solution in model.getSols()[:3]]
        status, bound = model.getStatus(), self._dual_bound()
        if status == "optimal" and self._only_cutoff():
            bound = self._cutoff  # SCIP's copy of it may be rounded down, and leave the gap open
        if not (self._pausing and status == "nodelimit"):
            self.release()
        return Answer(status, bound, points)

    def _only_cutoff(self) -> bool:
        """Whether there is a cutoff, and SCIP has no point that is better."""
        model = self.model
        if self._cutoff == math.inf:
            return False
        if not model.getNSols():
            return True
        return bool(model.getSolObjVal(model.getBestSol()) * self._unit >= self._cutoff)

    def _limit_gaps(self) -> None:
        """SCIP would measure the gap from the cutoff, which allows for that gap already."""
        relative, absolute = (0.0, 0.0) if self._only_cutoff() else self._gaps
        self.model.setParams({"limits/gap": relative, "limits/absgap": absolute / self._unit})

    def release(self) -> None:
        """Free the tree now, since the model is in a cycle that waits for the collector."""
        self.model.freeTransform()

    def _values(self, solution: Any) -> Floats:
        return np.array([self.model.getSolVal(solution, variable) for variable in self._variables])

    def _dual_bound(self) -> float:
        bound = self.model.getDualbound()
        bound *= self._unit if abs(bound) < self.model.infinity() else math.inf
        at_floor = bound <= self._floor or math.isclose(bound, self._floor, rel_tol=1e-5)
        if at_floor:
            return -math.inf
        return float(min(bound, self._cutoff) if bound < math.inf else bound)

    def interrupt(self) -> None:
        self.model.interruptSolve()


class _Observer(pyscipopt.Eventhdlr):
    scip: Scip | None = None

    def eventinit(self) -> None:
        for kind in _EVENT.BESTSOLFOUND, _EVENT.DUALBOUNDIMPROVED:
            self.model.catchEvent(kind, self)

    def eventexec(self, event: Any) -> None:
        if (scip := self.scip) is None:
            return
        if event.getType() == _EVENT.BESTSOLFOUND:
            scip.incumbents.append(scip._values(self.model.getBestSol()))
            scip._limit_gaps()
        else:
            scip.bound = scip._dual_bound()


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None
