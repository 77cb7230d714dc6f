"""The primal-dual inequality (Kleinert, Labbé, Plein and Schmidt), one row for each block.

A follower's duality gap is zero at every KKT point. It is linear but for multiplier x (what the
leader adds to a row) and variable x (what the leader adds to a cost). Bounding those products
from below leaves a linear row that ties the primal to the dual, which the pairs alone do not.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from bilevel._arrays import Floats, Matrix, Names, matrix_of, row_range, widened
from bilevel._compile.kkt import Kkt
from bilevel._problem import OBJECTIVE
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome

_LP_BUDGET = 5e6  # LPs for tighter bounds, times the nonzeros of each
_MARGIN = 1e-10  # for the tolerance of those LPs


def primal_dual(kkt: Kkt, program: Program, remaining: Callable[[], float]) -> Program:
    """Append the inequality of each block in which every product has a lower bound."""
    problem, conditions, followed = kkt.problem, kkt.conditions, kkt.followed
    count = int(problem.blocks[1].max(initial=-1)) + 1
    block = problem.blocks[1][followed]
    shift = conditions.given
    least_shift, most_shift = row_range(shift, problem.lower, problem.upper)
    # A free multiplier has no sign, so its product is linear only if the shift is constant.
    least_shift[conditions.equality & (least_shift < most_shift)] = -np.inf
    markup = (sparse.diags_array(problem.column_sense) @ problem.cost_matrix)[followed]
    least_markup, most_markup = row_range(markup, problem.lower, problem.upper)
    # (y - lower) (markup - least) >= 0, or else (upper - y) (most - markup) >= 0.
    from_below = np.isfinite(problem.lower[followed] + least_markup)
    anchor = np.where(from_below, problem.lower[followed], problem.upper[followed])
    anchor[least_markup == most_markup] = 0.0
    level = np.where(from_below, least_markup, most_markup)

    idle = ((program.lower == 0) & (program.upper == 0))[kkt.multipliers]
    least_shift[idle] = most_shift[idle] = conditions.rhs[idle]

    valid = np.ones(count + 1, dtype=bool)  # the last stands for rows outside every block
    valid[-1] = False
    valid[block[~(np.isfinite(anchor) & np.isfinite(level))]] = False
    valid[conditions.block[conditions.equality & np.isinf(least_shift)]] = False
    loose = np.flatnonzero(valid[conditions.block] & (least_shift < most_shift))
    least_shift[loose] = _tighten(kkt, shift[loose], least_shift[loose], remaining)
    valid[conditions.block[np.isinf(least_shift)]] = False

    k, j = np.flatnonzero(valid[conditions.block]), np.flatnonzero(valid[block])
    shape = (count, program.width)
    cost = (problem.column_sense * problem.follower_cost)[followed]
    spread = matrix_of(block[j], j, anchor[j], (count, len(followed)))
    rhs = conditions.rhs[k]
    weights = least_shift[k] - rhs
    weights[abs(weights) <= 2 * _MARGIN * abs(rhs)] = 0.0
    rows = (
        matrix_of(conditions.block[k], kkt.multipliers[k], weights, shape)
        + matrix_of(block[j], followed[j], cost[j] + level[j], shape)
        + widened(spread @ markup, program.width)
    )
    limit = np.bincount(block[j], anchor[j] * level[j], count)
    kept = np.flatnonzero(valid[:-1] & (np.diff(rows.indptr) > 0))
    names = Names(len(kept), lambda i: f"primal_dual[{kept[i]}]")
    return program.with_rows(names, rows[kept], -np.inf, limit[kept], kept)


def _tighten(kkt: Kkt, rows: Matrix, least: Floats, remaining: Callable[[], float]) -> Floats:
    """Minimise each row over both levels' linear constraints, if that is affordable."""
    problem = kkt.problem
    worth = np.flatnonzero((np.diff(rows.indptr) > 1) | np.isinf(least))
    if not len(worth) or len(worth) * problem.matrix.nnz > _LP_BUDGET:
        return least
    linear = np.ones(len(problem.row_owner), dtype=bool)
    linear[problem.products.row[problem.products.row != OBJECTIVE]] = False
    sides = problem.row_lower[linear], problem.row_upper[linear]
    columns = problem.lower, problem.upper, 0 * problem.cost
    lp = Lp(problem.matrix[linear], *sides, *columns, dual_feasibility_tolerance=_MARGIN)
    attained = np.zeros(len(least), dtype=bool)  # by an earlier LP's solution: nothing to gain
    for i in worth:
        if attained[i]:
            continue
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        lp.set_cost(np.bincount(rows.indices[span], rows.data[span], rows.shape[1]).astype(float))
        if lp.solve(remaining()) is Outcome.optimal:
            value = lp.objective()
            least[i] = max(least[i], value - _MARGIN * abs(value))
            attained |= rows @ lp.values() <= least
    return least
