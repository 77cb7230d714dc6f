"""A linear program held in HiGHS, to be changed and solved again from its last basis."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from bilevel import _effort as effort
from bilevel._arrays import Floats, Ints, Matrix, stacked
from bilevel._program import Program

FEASIBLE = 1e-7  # HiGHS's tolerance: a smaller contradiction is rounding, and proves nothing
_STRETCH = 0.1  # work, after which a long solve first pauses


class Outcome(Enum):
    optimal = auto()
    infeasible = auto()
    unbounded = auto()
    failed = auto()  # numerical trouble


_STATUS = highspy.HighsModelStatus
_OUTCOMES = {
    _STATUS.kOptimal: Outcome.optimal,
    _STATUS.kInfeasible: Outcome.infeasible,
    _STATUS.kUnbounded: Outcome.unbounded,
}
# Tried in turn, from a cold start, when the dual simplex method gives no verdict.
_RESCUES: tuple[dict[str, Any], ...] = (
    {},
    {"simplex_strategy": 4},
    {"presolve": "on"},
    {"solver": "ipm"},
)


class Lp:
    """Minimise `cost @ z` within the bounds on z and on `matrix @ z`. Options go to HiGHS.

    `infeasible` rests on a Farkas certificate that is checked here, unless `certify` is off.
    """

    def __init__(
        self,
        matrix: Matrix,
        row_lower: Floats,
        row_upper: Floats,
        lower: Floats,
        upper: Floats,
        cost: Floats,
        certify: bool = True,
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
        self._certify, self._limits = certify, (math.inf, 0)
        self._matrix, self._added = matrix, list[Matrix]()
        self._sides, self._bounds = np.stack([row_lower, row_upper]), np.stack([lower, upper])
        self._size = matrix.nnz + 4 * (m + n)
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
        self._bounds[:, columns] = lower, upper

    def restrict(self, lower: Floats, upper: Floats) -> None:
        """Set the bounds of all columns."""
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        self.set_bounds(changed, lower[changed], upper[changed])

    def change_rows(self, matrix: Matrix, upper: Floats) -> None:
        """Take the values of a matrix with the same entries, and new upper sides."""
        changed = np.flatnonzero(matrix.data != self._matrix.data)
        rows = np.searchsorted(matrix.indptr, changed, "right") - 1
        entries = rows.tolist(), matrix.indices[changed].tolist(), matrix.data[changed].tolist()
        for entry in zip(*entries, strict=True):
            self.highs.changeCoeff(*entry)
        for i in np.flatnonzero(upper != self._sides[1]).tolist():
            self.highs.changeRowBounds(i, self._sides[0, i], upper[i])
        self._matrix, self._sides[1] = matrix, upper
        effort.spend(4e-6 * len(changed))

    def add_columns(self, columns: Matrix, lower: Floats, upper: Floats, cost: Floats) -> None:
        """`columns` holds one new column in each of its rows."""
        parts = (_int32(columns.indptr), _int32(columns.indices), columns.data)
        self.highs.addCols(len(cost), cost / self._unit, lower, upper, columns.nnz, *parts)
        self._every = np.arange(len(self._every) + len(cost), dtype=np.int32)
        self._added.append(columns)
        self._bounds = np.hstack([self._bounds, [lower, upper]])
        self._size += columns.nnz + 4 * len(cost)

    def add_rows(self, rows: Matrix, lower: Floats, upper: Floats) -> None:
        parts = (_int32(rows.indptr), _int32(rows.indices), rows.data)
        self.highs.addRows(len(lower), lower, upper, rows.nnz, *parts)
        self._matrix = stacked(self._matrix, rows, rows.shape[1])
        self._sides = np.hstack([self._sides, [lower, upper]])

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

    def solve(self) -> Outcome:
        if not len(self._every):
            return Outcome.optimal if self._empty_rows_hold else Outcome.infeasible
        outcome = self._run()
        for rescue in _RESCUES:
            if outcome is not None:
                break
            self.highs.clearSolver()
            self._set(rescue)
            outcome = self._run(pausing=False)
            self._set({name: self._options[name] for name in rescue})
        return outcome or Outcome.failed

    def _run(self, pausing: bool = True) -> Outcome | None:
        """A long solve pauses for the other turns; a presolved one could not go on."""
        highs, pivot = self.highs, 6e-6 + 2.5e-9 * self._size
        pausing &= self._options["presolve"] == "off" or highs.getBasis().valid
        pivots = int(_STRETCH / pivot) + 50 if pausing else highspy.kHighsIInf
        while True:
            seconds = highs.getRunTime() + effort.remaining()
            if (seconds, pivots) != self._limits:
                self._limits = seconds, pivots
                self._set({"time_limit": seconds, "simplex_iteration_limit": pivots})
            highs.run()
            made = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
            effort.spend(1.2e-4 + 4e-8 * self._size + pivot * made)
            status = highs.getModelStatus()
            if status != _STATUS.kIterationLimit or pivots > 100 * self._size:
                break
            pivots += pivots // 4  # or a degenerate solve might start over for ever
        outcome = _OUTCOMES.get(status)
        if outcome is Outcome.infeasible and self._certify and not self._refuted():
            return None
        return outcome

    def _refuted(self) -> bool:
        """Whether a sum of the rows is out of reach within the bounds, by more than rounding."""
        if any((low > high).any() for low, high in (self._bounds, self._sides)):
            return True
        _, found, ray = self.highs.getDualRay()
        if not found:  # as for a row without entries
            ray = np.sign(np.clip(0.0, *self._sides)) * (np.diff(self._matrix.indptr) == 0)
        sides = np.where(ray > 0, self._sides[0], self._sides[1])
        used = np.isfinite(sides) & (abs(ray) > 1e-13 * abs(ray).max(initial=0.0))
        ray, sides = np.where(used, ray, 0.0), np.where(used, sides, 0.0)
        matrix = self._matrix
        terms = np.repeat(ray, np.diff(matrix.indptr)) * matrix.data
        weights, sizes = (
            np.bincount(matrix.indices, x, matrix.shape[1]) for x in (terms, abs(terms))
        )
        if self._added:
            weights = np.concatenate([weights, *(each @ ray for each in self._added)])
            sizes = np.concatenate([sizes, *(abs(each) @ abs(ray) for each in self._added)])
        ends = np.where(weights < 0, self._bounds[0], self._bounds[1])
        noise = abs(weights) <= 1e-9 * sizes + 1e-12 * sizes.max(initial=0.0)
        ends[noise & np.isinf(ends)] = 0.0
        if np.isinf(ends).any():
            return False
        return bool(
            ray @ sides - weights @ ends > 1e-13 * (abs(ray) @ abs(sides) + sizes @ abs(ends))
        )

    def objective(self) -> float:
        return float(self.highs.getObjectiveValue() * self._unit)

    def values(self) -> Floats:
        return np.array(self.highs.getSolution().col_value)

    def reduced_costs(self) -> Floats:
        return np.array(self.highs.getSolution().col_dual) * self._unit

    def ray(self) -> Floats | None:
        """After `unbounded`: the solver's direction from `values()`, if those are feasible."""
        feasible = self.highs.getInfoValue("primal_solution_status")[1] == 2
        if feasible and self.highs.getPrimalRayExist()[1]:
            return np.array(self.highs.getPrimalRay()[2])
        return None

    def row_duals(self) -> Floats:
        """Derivatives of the objective with respect to the rows' active bounds."""
        return np.array(self.highs.getSolution().row_dual) * self._unit


@contextmanager
def own_scheduler() -> Iterator[None]:
    """For a new thread. HiGHS would start helpers for it, and on Windows hang at its end."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.run()
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(False)


def _int32(indices: ArrayLike) -> Any:
    return np.asarray(indices, dtype=np.int32)


def _unit(cost: Floats) -> float:
    """A power of two that brings the costs to where HiGHS's absolute tolerance suits them."""
    largest = float(np.abs(cost).max(initial=0.0))
    if largest == 0 or 64 <= largest <= 1e7:
        return 1.0
    return 2.0 ** math.floor(math.log2(largest / 64 if largest < 64 else largest / 1e7))
