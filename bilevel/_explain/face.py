"""The followers' optimal replies and duals at one decision of the leader: a polyhedron."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel._arrays import Flags, Floats, Ints, components, groups, matrix_of, row_maximum
from bilevel._compile.kkt import Kkt
from bilevel._compile.scale import scale
from bilevel._errors import BilevelError
from bilevel._problem import OBJECTIVE, Products
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.scip import Scip

_TIE = 1e-8  # a multiplier or slack this small beside the terms around it counts as zero
_NONCONVEX_SECONDS = 60.0


def optimal_face(kkt: Kkt, program: Program) -> Program:
    """The KKT points of followers that have no parameter left, without pairs.

    One optimal point settles all pairs: a positive multiplier keeps its slack at zero in every
    optimal reply, and a positive slack keeps its multiplier at zero in all optimal duals.
    """
    problem, conditions = kkt.problem, kkt.conditions
    gap = np.zeros(program.width)
    gap[kkt.followed] = (problem.column_sense * problem.follower_cost)[kkt.followed]
    gap[kkt.multipliers] = -conditions.rhs
    scaled = scale(replace(program, cost=gap, products=Products()))
    lp = Lp.relaxing(scaled.program, dual_feasibility_tolerance=1e-9)
    if lp.solve() is not Outcome.optimal:
        raise BilevelError(
            "A follower has no optimal reply to the leader's loaded decision: it is infeasible "
            "or unbounded there. Solve the model first, or load another decision."
        )
    z = scaled.restore(lp.values())

    own, block = conditions.own, conditions.block
    costs = np.zeros(block.max(initial=-1) + 2)
    np.maximum.at(costs, np.minimum(problem.blocks[1], len(costs) - 1), abs(problem.follower_cost))
    weight = row_maximum(own, abs(own.data))
    priced = z[kkt.multipliers] * weight > _TIE * np.maximum(costs[block], _TIE)
    terms = row_maximum(own, abs(own.data) * (1 + abs(z[own.indices])))
    loose = z[kkt.slacks] > _TIE * np.where(terms > 0, terms, 1.0)
    upper = program.upper.copy()
    upper[kkt.slacks[~conditions.equality & priced & ~loose]] = 0.0
    upper[kkt.multipliers[~conditions.equality & loose & ~priced]] = 0.0
    every = np.arange(program.height), np.arange(program.width)
    return replace(program, upper=upper).part(*every, np.zeros(0, dtype=np.intp))


def nearest(face: Program, columns: Ints, values: Floats) -> Floats:
    """A point of the face whose `columns` are closest to `values`, in the sum of distances."""
    count = len(columns)
    wider = face.with_columns([""] * 2 * count, 0.0, np.inf)
    chosen = matrix_of(np.arange(count), columns, 1.0, (count, face.width))
    rows = sparse.hstack([chosen, sparse.eye_array(count), -sparse.eye_array(count)], format="csr")
    wider = wider.with_rows([""] * count, rows, values, values)
    cost = (np.arange(wider.width) >= face.width).astype(float)
    scaled = scale(replace(wider, cost=cost, products=Products()))
    lp = Lp.relaxing(scaled.program)
    _require(lp.solve() is Outcome.optimal)
    return scaled.restore(lp.values())[: face.width]


class Extremes:
    """Minimises one function after another over a face, each independent part on its own."""

    def __init__(self, face: Program) -> None:
        self.face = face
        self._fixed = fixed = face.lower == face.upper
        self._values = np.where(fixed, face.lower, 0.0)
        shift = face.matrix @ self._values
        rows = np.flatnonzero(np.isfinite(face.row_lower) | np.isfinite(face.row_upper))
        self._columns = np.flatnonzero(~fixed)
        shifted = replace(
            face,
            row_lower=face.row_lower - shift,
            row_upper=face.row_upper - shift,
            products=Products(),
        )
        scaled = scale(shifted.part(rows, self._columns, np.zeros(0, dtype=np.intp)))
        self._program = scaled.program
        self._unit = scaled.restore(np.ones(len(self._columns)))
        row_part, self._part = components(self._program.matrix)
        count = len(row_part) + len(self._part)
        self._rows_of, self._columns_of = groups(row_part, count), groups(self._part, count)
        self._lps: dict[int, Lp] = {}

    def holding(self, held: Flags, z: Floats) -> "Extremes":
        """The part of the face where the `held` columns are as in z."""
        lower, upper = (np.where(held, z, side) for side in (self.face.lower, self.face.upper))
        return Extremes(replace(self.face, lower=lower, upper=upper))

    def least(self, cost: Floats) -> float:
        """The least of a linear function that no row with a product bears on."""
        total = float(cost @ self._values)
        cost = cost[self._columns] * self._unit
        for part in np.unique(self._part[cost != 0]).tolist():
            lp = self._lp(part)
            lp.set_cost(cost[self._columns_of[part]])
            outcome = lp.solve()
            if outcome is Outcome.unbounded:
                return -math.inf
            _require(outcome is Outcome.optimal)
            total += lp.objective()
        return total

    def least_quadratic(self, cost: Floats, products: Products) -> float:
        """The same for any function; SCIP takes it if products are left."""
        face = self.face
        if not len(products) and not len(face.products):
            return self.least(cost)
        both = face.products.joined(replace(products, row=np.full(len(products), OBJECTIVE)))
        scip = Scip(replace(face, cost=cost, constant=0.0, products=both))
        answer = scip.solve(_NONCONVEX_SECONDS, 1e-7, 1e-9)
        # The face is not empty, so "infeasible or unbounded" means unbounded.
        if answer.status in ("unbounded", "inforunbd"):
            return -math.inf
        _require(answer.status in ("optimal", "gaplimit"))
        return answer.bound

    def _lp(self, part: int) -> Lp:
        if part not in self._lps:
            p, rows, columns = self._program, self._rows_of[part], self._columns_of[part]
            self._lps[part] = Lp(
                p.matrix[rows][:, columns],
                *(p.row_lower[rows], p.row_upper[rows], p.lower[columns], p.upper[columns]),
                np.zeros(len(columns)),
            )
        return self._lps[part]


def _require(solved: bool) -> None:
    if not solved:
        raise BilevelError(
            "The solver could not search the followers' ties. Rescale the model, so that its "
            "coefficients span fewer orders of magnitude, and bound the factors of its products."
        )
