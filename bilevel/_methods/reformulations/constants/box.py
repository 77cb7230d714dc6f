"""A program as equalities over a box that shrinks as bounds are proven."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel._arrays import Flags, Floats, Ints, Matrix, entry_rows, matrix_of
from bilevel._compile.scale import scale
from bilevel._problem import Products
from bilevel._program import Program

_SWEEPS = 30
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Box:
    """`matrix @ z == rhs` within `lower` and `upper`, which are changed in place.

    The program's columns come first, divided by `unit`. Each product and each inequality's
    slack is one more column.
    """

    matrix: Matrix
    rhs: Floats
    cost: Floats
    lower: Floats
    upper: Floats
    floor: Floats  # the bounds as they were stated: only these make vertices
    ceiling: Floats
    integer: Flags
    held: Flags  # fixed before a vertex is chosen: integers, products and their factors
    unit: Floats
    unscaled: Matrix  # the matrix and right side in the model's units, where entries are round
    unscaled_rhs: Floats

    def part(self, rows: Ints, columns: Ints) -> "Box":
        vectors = ("cost", "lower", "upper", "floor", "ceiling", "integer", "held", "unit")
        return Box(
            matrix=self.matrix[rows][:, columns],
            rhs=self.rhs[rows],
            unscaled=self.unscaled[rows][:, columns],
            unscaled_rhs=self.unscaled_rhs[rows],
            **{name: getattr(self, name)[columns] for name in vectors},
        )

    def open_sides(self) -> Flags:
        """For each column, whether its lower and its upper bound are still infinite."""
        return np.isinf(np.column_stack([self.lower, self.upper]))

    def shrink(self, lower: Floats, upper: Floats) -> None:
        """Bounds that would cross are left touching: a solver judges the contradiction."""
        lower = np.where(self.integer, np.ceil(lower - 1e-6), lower)
        upper = np.where(self.integer, np.floor(upper + 1e-6), upper)
        self.lower[:] = np.maximum(self.lower, np.minimum(lower, self.upper))
        self.upper[:] = np.minimum(self.upper, np.maximum(upper, self.lower))

    def propagate(self) -> None:
        """Bound each column by what the others leave of its rows."""
        rows, columns, weights = entry_rows(self.matrix), self.matrix.indices, self.matrix.data
        height = len(self.rhs)
        for _ in range(_SWEEPS):
            ends = np.sort(weights * np.stack([self.lower, self.upper])[:, columns], axis=0)
            implied = []
            for end, outward in zip(ends, (1.0, -1.0), strict=True):
                infinite = np.isinf(end)
                terms = np.where(infinite, 0.0, end)
                others = np.bincount(rows, terms, height)[rows] - terms
                # Taking a term back out of a sum can round, unless all are whole numbers.
                size = np.bincount(rows, abs(terms), height)
                exact = (np.bincount(rows, terms % 1 != 0, height) == 0) & (size < 2.0**52)
                limit = (self.rhs + outward * _ROUNDING * size * ~exact)[rows] - others
                limit[np.bincount(rows, infinite, height)[rows] > infinite] = outward * np.inf
                implied.append(limit / weights)
            least, most = np.where(weights > 0, implied[::-1], implied)
            lower, upper = self.lower.copy(), self.upper.copy()
            np.maximum.at(lower, columns, least)
            np.minimum.at(upper, columns, most)
            # Small gains are not taken, or bounds would creep up to the solver's tolerance.
            raised = lower - 1e-3 * (1 + abs(np.nan_to_num(lower, neginf=0.0))) > self.lower
            lowered = upper + 1e-3 * (1 + abs(np.nan_to_num(upper, posinf=0.0))) < self.upper
            if not (raised.any() or lowered.any()):
                break
            self.shrink(np.where(raised, lower, -np.inf), np.where(lowered, upper, np.inf))


def box_of(program: Program) -> Box:
    """The program's LP relaxation, each product a column within its factors' corners."""
    products, n = program.products, program.width
    count = len(products)
    if count:
        linear = np.flatnonzero(~np.isin(np.arange(program.height), products.row))
        plain = replace(program, products=Products())
        factors = box_of(plain.part(linear, np.arange(n), np.zeros(0, dtype=np.intp)))
        factors.propagate()
        ends = (np.stack([factors.lower, factors.upper]) * factors.unit)[:, :n]
        left, right = ends[:, None, products.left], ends[None, :, products.right]
        corners = np.where(right == 0, 0.0, left) * np.where(left == 0, 0.0, right)
        wider = plain.with_columns([""] * count, corners.min((0, 1)), corners.max((0, 1)))
        shape = (program.height + 1, n + count)
        terms = matrix_of(products.row + 1, n + np.arange(count), products.weight, shape)
        cost = wider.cost + terms[[0]].toarray().ravel()
        program = replace(wider, cost=cost, matrix=wider.matrix + terms[1:])

    sided = np.flatnonzero(program.row_lower != program.row_upper)
    slacks = matrix_of(sided, np.arange(len(sided)), -1.0, (program.height, len(sided)))
    rhs = np.where(program.row_lower == program.row_upper, program.row_lower, 0.0)
    program = replace(
        program.with_columns([""] * len(sided), program.row_lower[sided], program.row_upper[sided]),
        matrix=sparse.hstack([program.matrix, slacks], format="csr"),
        row_lower=rhs,
        row_upper=rhs,
    )
    program.matrix.eliminate_zeros()
    held = program.integer.copy()
    held[np.concatenate([products.left, products.right, n + np.arange(count)])] = True
    reduction = scale(program)
    scaled = reduction.program
    return Box(
        *(scaled.matrix, scaled.row_lower, scaled.cost),
        *(scaled.lower.copy(), scaled.upper.copy(), scaled.lower, scaled.upper),
        *(program.integer, held, reduction.restore(np.ones(program.width))),
        *(program.matrix, rhs),
    )
