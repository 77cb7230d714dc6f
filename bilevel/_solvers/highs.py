"""A linear program held in HiGHS, to be changed and solved again from its last basis."""

import math
from enum import Enum, auto
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from bilevel._arrays import Floats, Ints, Matrix
from bilevel._program import Program

FEASIBLE = 1e-7  # HiGHS's tolerance: a smaller contradiction is rounding, and proves nothing


class Outcome(Enum):
    optimal = auto()
    infeasible = auto()
    unbounded = auto()
    failed = auto()  # out of time, or numerical trouble


_STATUS = highspy.HighsModelStatus
_OUTCOMES = {
    _STATUS.kOptimal: Outcome.optimal,
    _STATUS.kInfeasible: Outcome.infeasible,
    _STATUS.kUnbounded: Outcome.unbounded,
    _STATUS.kTimeLimit: Outcome.failed,
}
# Tried in turn, from a cold start, when the dual simplex method gives no verdict.
_RESCUES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4},
    {"presolve": "on"},
    {"solver": "ipm"},
)


class Lp:
    """Minimise `cost @ z` within the bounds on z and on `matrix @ z`. Options go to HiGHS."""

    def __init__(
        self,
        matrix: Matrix,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        cost: Floats,
        **options: Any,
    ) -> None:
        self.highs = highs = highspy.Highs()
        self._options = {
            "output_flag": False,
            "presolve": "off",  # it cannot tell infeasible from unbounded, and gives no ray
            "simplex_strategy": 1,
            "solver": "choose",
            "small_matrix_value": 1e-12,
            **options,
        }
        self._set(self._options)
        m, n = matrix.shape
        self._every = np.arange(n, dtype=np.int32)
        self._empty_rows_hold = bool((np.maximum(row_lower, -row_upper) <= FEASIBLE).all())
        self._unit = _unit(cost)
        self._limited = False
        highs.passModel(
            *(n, m, matrix.nnz, 2, 1, 0.0),  # row-wise, minimise, no offset
            *(cost / self._unit, lower, upper, row_lower, row_upper),
            *(_int32(matrix.indptr), _int32(matrix.indices), matrix.data, np.zeros(n, np.int32)),
        )

    @classmethod
    def relaxing(cls, program: Program, **options: Any) -> "Lp":
        """The program without its pairs, integrality and constant."""
        rows = (program.matrix, program.row_lower, program.row_upper)
        return cls(*rows, program.lower, program.upper, program.cost, **options)

    def _set(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self.highs.setOptionValue(name, value)

    def set_cost(self, cost: Floats) -> None:
        self._unit = _unit(cost)
        self.highs.changeColsCost(len(cost), self._every, cost / self._unit)

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self.highs.changeColsBounds(len(columns), _int32(columns), lower, upper)

    def add_columns(self, columns: Matrix, lower: Floats, upper: Floats, cost: Floats) -> None:
        """`columns` holds one new column in each of its rows."""
        parts = (_int32(columns.indptr), _int32(columns.indices), columns.data)
        self.highs.addCols(len(cost), cost / self._unit, lower, upper, columns.nnz, *parts)
        self._every = np.arange(len(self._every) + len(cost), dtype=np.int32)

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        parts = (_int32(rows.indptr), _int32(rows.indices), rows.data)
        self.highs.addRows(len(lower), lower, upper, rows.nnz, *parts)

    def start_from(self, parts: "list[tuple[Ints, Ints, Lp]]") -> None:
        """Start from the bases of solved LPs that are disjoint rows and columns of this one."""
        status = highspy.HighsBasisStatus
        rows = np.full(self.highs.getNumRow(), status.kBasic, dtype=object)
        columns = np.full(len(self._every), status.kNonbasic, dtype=object)
        for its_rows, its_columns, part in parts:
            basis = part.highs.getBasis()
            if basis.valid:
                rows[its_rows], columns[its_columns] = basis.row_status, basis.col_status
        basis = highspy.HighsBasis()
        basis.row_status, basis.col_status = rows.tolist(), columns.tolist()
        basis.alien = False
        self.highs.setBasis(basis)

    @property
    def basis(self) -> Any:
        """Where the last solve ended. Set it to start an LP of the same shape there."""
        return self.highs.getBasis()

    @basis.setter
    def basis(self, basis: Any) -> None:
        self.highs.setBasis(basis)

    def solve(self, seconds: float = math.inf) -> Outcome:
        highs = self.highs
        if not len(self._every):
            return Outcome.optimal if self._empty_rows_hold else Outcome.infeasible
        if seconds < math.inf or self._limited:
            self._limited = seconds < math.inf
            highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.0))
        outcome = self._run()
        for rescue in _RESCUES:
            if outcome is not None:
                break
            highs.clearSolver()
            self._set(rescue)
            outcome = self._run()
            self._set({name: self._options[name] for name in rescue})
        return outcome or Outcome.failed

    def _run(self) -> Outcome | None:
        self.highs.run()
        return _OUTCOMES.get(self.highs.getModelStatus())

    def integer_values(self, integers: Ints, nodes: int, seconds: float) -> Floats | None:
        """Good values for `integers`, from a short MILP solve of a copy of this LP."""
        mip = highspy.Highs()
        options = {"output_flag": False, "mip_max_nodes": nodes, "time_limit": seconds}
        for name, value in options.items():
            mip.setOptionValue(name, value)
        mip.passModel(self.highs.getLp())
        mip.changeColsIntegrality(len(integers), _int32(integers), np.ones(len(integers), np.uint8))
        mip.run()
        solution = mip.getSolution()
        return np.round(solution.col_value)[integers] if solution.value_valid else None

    def objective(self) -> float:
        return float(self.highs.getObjectiveValue() * self._unit)

    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def ray(self) -> Floats | None:
        """After `unbounded`: the solver's direction from `values()`, if those are feasible."""
        feasible = self.highs.getInfoValue("primal_solution_status")[1] == 2
        if feasible and self.highs.getPrimalRayExist()[1]:
            return np.array(self.highs.getPrimalRay()[2])
        return None

    def row_duals(self) -> Floats:
        """Derivatives of the objective with respect to the rows' active bounds."""
        return np.array(self.highs.getSolution().row_dual) * self._unit


def _int32(indices: ArrayLike) -> Any:
    return np.asarray(indices, dtype=np.int32)


def _unit(cost: Floats) -> float:
    """A power of two that brings the costs to where HiGHS's absolute tolerance suits them."""
    largest = float(np.abs(cost).max(initial=0.0))
    if largest == 0 or 1 <= largest <= 1e7:
        return 1.0
    return 2.0 ** math.floor(math.log2(largest if largest < 1 else largest / 1e7))
