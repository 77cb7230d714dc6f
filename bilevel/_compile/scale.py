"""Rescale rows and columns, so that the solvers' absolute tolerances mean the same in each."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel._arrays import entry_peers, entry_rows
from bilevel._problem import OBJECTIVE
from bilevel._program import Program, Reduction

_SWEEPS = 20
_LEEWAY = 4  # rows and columns within 2**4 of balance keep their units, and so whole numbers
_STRAY = 1e-9  # an entry this far below both its row and its column says nothing of their units


def scale(program: Program) -> Reduction:
    """Least squares on the logarithms of the entries (Curtis and Reid), in powers of two.

    Right-hand sides and bounds count as entries, since they tell how large a variable gets.
    """
    m, n = program.height, program.width
    matrix, products = program.matrix, program.products
    rows, columns, logs = entry_rows(matrix), matrix.indices, np.log2(abs(matrix.data))
    stray = abs(matrix.data) < _STRAY * entry_peers(matrix)
    # Row m and column n stand for the unit that bounds and sides are measured in.
    sides = np.append(program.row_lower, program.row_upper)
    bounds = np.append(program.lower, program.upper)
    sided = np.flatnonzero(np.isfinite(sides) & (sides != 0))
    bounded = np.flatnonzero(np.isfinite(bounds) & (bounds != 0))
    rows = np.concatenate([rows, sided % max(m, 1), np.full(len(bounded), m)])
    columns = np.concatenate([columns, np.full(len(sided), n), bounded % max(n, 1)])
    size = np.append(np.log2(abs(sides[sided])), -np.log2(abs(bounds[bounded])))
    # A bound is often a mere "large number", and a side of any size is harmless: they weigh little.
    weights = np.append(np.where(stray, 0.001, 1.0), np.full(len(size), 0.01))
    logs = np.append(logs, size)

    free_columns, free_rows = np.append(~program.integer, False), np.arange(m + 1) < m
    free_columns[np.append(products.left, products.right)] = False
    free_rows[products.row[products.row != OBJECTIVE]] = False
    graph = sparse.coo_array((weights, (rows, columns)), shape=(m + 1, n + 1))
    turned = graph.T
    row_logs = np.bincount(rows, weights * logs, m + 1)
    column_logs = np.bincount(columns, weights * logs, n + 1)
    row_share = free_rows / np.maximum(np.bincount(rows, weights, m + 1), 1e-9)
    column_share = free_columns / np.maximum(np.bincount(columns, weights, n + 1), 1e-9)
    r, c = np.zeros(m + 1), np.zeros(n + 1)
    for _ in range(_SWEEPS):
        r = -(row_logs + graph @ c) * row_share
        c = -(column_logs + turned @ r) * column_share
    if max(abs(r).max(), abs(c).max()) <= _LEEWAY:
        return Reduction(program)
    row_unit, unit = 2.0 ** np.round(r[:m]), 2.0 ** np.round(c[:n])

    scaled = matrix.copy()
    scaled.data *= row_unit[entry_rows(matrix)] * unit[matrix.indices]
    program = replace(
        program,
        lower=program.lower / unit,
        upper=program.upper / unit,
        cost=program.cost * unit,
        matrix=scaled,
        row_lower=program.row_lower * row_unit,
        row_upper=program.row_upper * row_unit,
    )
    return Reduction(program, lambda z: z * unit)
