"""Read the two kinds of number that are not meant literally: rounding noise and "infinity"."""

import warnings
from dataclasses import replace

import numpy as np

from bilevel._arrays import Flags, Floats, Ints, Named, entry_rows, row_maximum
from bilevel._errors import listing
from bilevel._model.bounds import implied_bounds
from bilevel._problem import Problem

_INFINITE = 1e20  # as in HiGHS, SCIP and CPLEX
_PLAINLY_INFINITE = 1e25  # as in MibS; a number between the two may have been meant
_FAR = 1e10  # a side this many times its row's coefficients does not come from the row's unit
_NOISE = 1e-13  # of a coefficient, beside the largest near it
_NEGLIGIBLE = 1e-9  # of a term at its largest, beside the smallest other term of its row


def with_infinities(problem: Problem) -> Problem:
    def read(limits: Floats, names: Named, least: Floats | float) -> Floats:
        size = abs(limits)
        infinite = size >= least
        doubtful = np.flatnonzero(infinite & (size > _INFINITE) & (size <= _PLAINLY_INFINITE))
        if len(doubtful):
            warnings.warn(
                f"A limit of {_INFINITE:g} or more counts as none, as on "
                f"{listing((names[k] for k in doubtful), len(doubtful))}. If it is meant to "
                "bind, measure it in a larger unit.",
                stacklevel=2,
            )
        return np.where(infinite, np.copysign(np.inf, limits), limits)

    matrix = problem.matrix
    sides = np.maximum(
        _INFINITE, _FAR * row_maximum(matrix, np.nan_to_num(abs(matrix.data), posinf=0))
    )
    return replace(
        problem,
        lower=read(problem.lower, problem.names, _INFINITE),
        upper=read(problem.upper, problem.names, _INFINITE),
        row_lower=read(problem.row_lower, problem.row_names, sides),
        row_upper=read(problem.row_upper, problem.row_names, sides),
    )


def without_noise(problem: Problem) -> Problem:
    """Drop the likes of 1e-17 in a computed PTDF matrix, which wreck scaling and presolve.

    A small coefficient may also come from a small unit. So it goes only if its term stays
    negligible over the whole range of its variables, which no change of units alters.
    """
    matrix, products = problem.matrix, problem.products
    rows, columns, sizes = entry_rows(matrix), matrix.indices, abs(matrix.data)
    count = matrix.shape[0] + 1  # the last is the objective
    tiny = _tiny(sizes, rows, count) & _tiny(sizes, columns, matrix.shape[1])
    slight = _tiny(abs(products.weight), products.row, count)
    if not tiny.any() and not slight.any():
        return problem

    reach = abs(np.stack(implied_bounds(_dropping(problem, tiny)))).max(axis=0)
    with np.errstate(invalid="ignore"):
        terms = sizes * reach[columns]
        others = abs(products.weight) * reach[products.left] * reach[products.right]
    every = np.arange(count - 1)
    where = np.concatenate([rows[~tiny], products.row[~slight], every, every])
    found = abs(
        np.concatenate([terms[~tiny], others[~slight], problem.row_lower, problem.row_upper])
    )
    known = (found > 0) & (found < np.inf)
    smallest = np.full(count, np.inf)
    np.minimum.at(smallest, where[known], found[known])
    limit = np.where(smallest < np.inf, _NEGLIGIBLE * smallest, 0.0)

    noise = tiny & (terms <= limit[rows])
    clean = _dropping(problem, noise)
    # A price built from the same noisy numbers must lose them too, or its products do not cancel.
    cleaned = np.zeros(count, dtype=bool)
    cleaned[rows[noise]] = True
    gone = slight & (others <= limit[products.row])
    for k in np.flatnonzero(slight & ~gone):
        for price, other in (
            (products.left[k], products.right[k]),
            (products.right[k], products.left[k]),
        ):
            row = problem.dual_of[price]
            gone[k] |= cleaned[row] and clean.matrix[row, other] == 0
    return replace(clean, products=products.take(~gone))


def _tiny(sizes: Floats, group: Ints, count: int) -> Flags:
    largest = np.zeros(count)
    np.maximum.at(largest, group, sizes)
    return sizes < _NOISE * np.minimum(largest[group], 1.0)


def _dropping(problem: Problem, entries: Flags) -> Problem:
    matrix = problem.matrix.copy()
    matrix.data[entries] = 0.0
    matrix.eliminate_zeros()
    return replace(problem, matrix=matrix)
