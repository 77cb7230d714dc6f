"""Read the two kinds of number that are not meant literally: rounding noise and "infinity"."""

from dataclasses import replace

import numpy as np

from bilevel._arrays import Floats, entry_peers
from bilevel._problem import Problem

_INFINITE = 1e20  # as in HiGHS and SCIP
_NOISE = 1e-13


def with_infinities(problem: Problem) -> Problem:
    def read(limits: Floats) -> Floats:
        return np.where(abs(limits) >= _INFINITE, np.copysign(np.inf, limits), limits)

    return replace(
        problem,
        lower=read(problem.lower),
        upper=read(problem.upper),
        row_lower=read(problem.row_lower),
        row_upper=read(problem.row_upper),
    )


def without_noise(problem: Problem) -> Problem:
    """Drop the likes of 1e-17 in a computed PTDF matrix, which wreck scaling and presolve.

    An entry must be negligible in both its row and its column, so no choice of unit makes it so.
    """
    matrix, products = problem.matrix.copy(), problem.products
    sides = abs(np.stack([problem.row_lower, problem.row_upper]))
    peers = entry_peers(matrix, np.where(sides < np.inf, sides, 0.0).max(axis=0))
    matrix.data[abs(matrix.data) < _NOISE * np.minimum(peers, 1.0)] = 0.0
    matrix.eliminate_zeros()

    largest = np.zeros(matrix.shape[0] + 1)  # the last is the objective's
    np.maximum.at(largest, products.row, abs(products.weight))
    kept = abs(products.weight) >= _NOISE * np.minimum(largest[products.row], 1.0)
    return replace(problem, matrix=matrix, products=products.take(kept))
