"""Choose the units of a problem's variables, rows and followers' objectives, whatever the user's.

The solvers' tolerances are absolute, so they must meet the same numbers in MW as in W. The units
are powers of two, which round nothing.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import cg

from bilevel._arrays import Flags, Floats, Ints, Matrix, entry_peers, entry_rows, matrix_of
from bilevel._problem import LEADER, OBJECTIVE, Problem, Units

_TYPICAL = 5.0  # the logarithm that quantities and costs are brought to
_LEEWAY = 4  # a problem within 2**4 of balance keeps its units, and so its whole numbers
_LEVEL = 0.1  # the weight of a quantity or a cost, where a coefficient has 1
_STRAY = 1e-9  # an entry this far below both its row and its column says nothing of their units
_ROUNDS = 8


def scaled(problem: Problem) -> Problem:
    """The same problem in balanced units, which its `units` then name."""
    if problem.units is not None:
        return problem
    column, row, goal = (2.0**each for each in _exponents(problem))
    row_goal, column_goal = (goal[block] for block in problem.blocks)
    products = problem.products
    weight = products.weight * column[products.left] * column[products.right]
    return replace(
        problem,
        lower=problem.lower / column,
        upper=problem.upper / column,
        matrix=rescaled(problem.matrix, row, column),
        row_lower=problem.row_lower * row,
        row_upper=problem.row_upper * row,
        cost=problem.cost * column,
        products=replace(products, weight=weight * np.append(row, 1.0)[products.row]),
        follower_cost=problem.follower_cost * column * column_goal,
        cost_matrix=rescaled(problem.cost_matrix, column * column_goal, column),
        units=Units(column, 1 / row, row / row_goal, 1 / (column * column_goal)),
    )


def rescaled(matrix: Matrix, rows: Floats, columns: Floats) -> Matrix:
    data = matrix.data * rows[entry_rows(matrix)] * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class Fit:
    """Least squares on logarithms (Curtis and Reid): each number, times its units, is near a goal.

    A number is a coefficient, a quantity or cost, or a limit. A limit may be a mere "large
    number", so it counts less the farther it lies above the rest.
    """

    def __init__(self, count: int) -> None:
        self._count, self._height = count, 0
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._numbers: list[tuple[Floats, Floats, Flags]] = []

    def coefficients(self, sizes: Floats, *units: Ints, weight: ArrayLike = 1.0) -> None:
        self._add(np.log2(abs(sizes)), weight, False, units, 1.0)

    def levels(self, sizes: Floats, *units: Ints, limit: ArrayLike, power: float = 1.0) -> None:
        known = np.isfinite(sizes) & (sizes != 0)
        logs = np.log2(abs(sizes[known])) - _TYPICAL
        limit = np.broadcast_to(limit, len(sizes))[known]
        self._add(logs, _LEVEL, limit, tuple(each[known] for each in units), power)

    def limits(self, lower: Floats, upper: Floats, units: Ints, power: float = 1.0) -> None:
        """A limit that excludes zero must be reached, and so is no mere large number."""
        sizes = np.append(np.where(lower == upper, 0.0, lower), upper)
        loose = np.append(lower < 0, (upper > 0) & (lower < upper))
        self.levels(sizes, np.tile(units, 2), limit=loose, power=power)

    def _add(
        self,
        logs: Floats,
        weight: ArrayLike,
        limit: ArrayLike,
        units: tuple[Ints, ...],
        power: float,
    ) -> None:
        count = len(logs)
        at = self._height + np.arange(count)
        self._entries += [(at, each, np.full(count, power)) for each in units]
        self._numbers.append((logs, np.broadcast_to(weight, count), np.broadcast_to(limit, count)))
        self._height += count

    def solve(self, basis: Matrix) -> Floats:
        """Whole exponents `basis @ u`, for the best u."""
        entries = (np.concatenate(each) for each in zip(*self._entries, strict=True))
        rows, columns, powers = entries
        design = matrix_of(rows, columns, powers, (self._height, self._count)) @ basis
        logs, weight, limit = (np.concatenate(each) for each in zip(*self._numbers, strict=True))
        turned, u = design.T.tocsr(), np.zeros(basis.shape[1])
        trust = np.where(limit, 0.1, 1.0)
        for _ in range(_ROUNDS):
            weighted = rescaled(turned, np.ones(len(u)), weight * trust)
            normal = weighted @ design
            # With a unit diagonal, one stopping rule suits every unknown.
            size = np.sqrt(np.maximum(normal.diagonal(), 1e-9))
            normal = rescaled(normal, 1 / size, 1 / size)
            goal = -(weighted @ logs) / size
            u = cg(normal, goal, u * size, rtol=0.0, atol=1e-5, maxiter=10_000)[0] / size
            excess = np.maximum(design @ u + logs, 0.0)
            before, trust = trust, np.where(limit, np.maximum(0.1 * 2.0**-excess, 1e-4), 1.0)
            if (abs(np.log2(trust / before)) < 1).all():
                break
        balanced = abs(basis @ u).max(initial=0.0) <= _LEEWAY
        return basis @ (np.zeros(len(u)) if balanced else np.round(u))


def _exponents(problem: Problem) -> tuple[Floats, Floats, Floats]:
    """Of each column's unit, each row's factor and each block's factor; the last block is none."""
    (m, n), matrix = problem.matrix.shape, problem.matrix
    row_block, column_block = problem.blocks
    blocks = int(column_block.max(initial=-1)) + 2
    row, goal = n + np.arange(m), n + m + np.arange(blocks)
    fit = Fit(n + m + blocks)

    # An integer keeps its unit, so its coefficient is a quantity: often a switch's large limit.
    span = np.clip(np.nan_to_num(problem.upper - problem.lower, posinf=1.0), 1.0, 2.0**16)
    i, j = entry_rows(matrix), matrix.indices
    whole = problem.integer[j]
    real = ~whole
    stray = abs(matrix.data) < _STRAY * entry_peers(matrix)
    fit.coefficients(
        matrix.data[real], row[i[real]], j[real], weight=np.where(stray, 1e-3, 1)[real]
    )
    fit.levels((matrix.data * span[j])[whole], row[i[whole]], limit=True)
    fit.limits(problem.row_lower, problem.row_upper, row)
    fit.limits(problem.lower, problem.upper, np.arange(n), power=-1.0)
    p = problem.products.take(problem.products.row != OBJECTIVE)
    fit.levels(p.weight * 2.0**_TYPICAL, row[p.row], p.left, p.right, limit=False)

    own = np.flatnonzero(problem.owner != LEADER)
    fit.levels(problem.follower_cost[own], own, goal[column_block[own]], limit=False)
    y, x = entry_rows(problem.hessian), problem.hessian.indices
    # Curvature may be slight in any units, so it counts no more than a cost.
    fit.coefficients(problem.hessian.data, y, x, goal[column_block[y]], weight=_LEVEL)
    costs = problem.markup
    y, x = entry_rows(costs), costs.indices
    of, step = goal[column_block[y]], problem.integer[x]
    fit.coefficients(costs.data[~step], y[~step], x[~step], of[~step])
    fit.levels((costs.data * span[x])[step], y[step], of[step], limit=False)

    # A `Dual` is measured in its follower's objective for each unit of its row.
    priced = np.flatnonzero(problem.dual_of >= 0)
    source = problem.dual_of[priced]
    held = np.zeros(n + m + blocks, dtype=bool)
    held[:n], held[-1] = problem.integer | (problem.dual_of >= 0), True
    held[row] = np.bincount(i, real | (matrix.data % 1 != 0), m) == 0
    held[row[p.row]] = False
    counted = source[problem.integer[priced]]
    held[row[counted]] = held[goal[row_block[counted]]] = True
    every = np.arange(len(held))
    basis = matrix_of(
        np.concatenate([every, priced, priced]),
        np.concatenate([every, row[source], goal[row_block[source]]]),
        np.repeat([1.0, 1.0, -1.0], [len(every), len(priced), len(priced)]),
        (len(held), len(held)),
    )
    exponents = fit.solve(basis[:, ~held])
    return exponents[:n], exponents[row], exponents[goal]
