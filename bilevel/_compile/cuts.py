"""The primal-dual inequality (Kleinert, Labbé, Plein and Schmidt), one row for each block.

A follower's duality gap is zero at every KKT point. It is linear but for multiplier x (what the
leader adds to a row) and variable x (what the leader adds to a cost). Bounding those products
from below leaves a linear row that ties the primal to the dual, which the pairs alone do not.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bilevel._arrays import Flags, Floats, Ints, Matrix, Names, matrix_of, row_range, widened
from bilevel._compile.kkt import Kkt
from bilevel._compile.propagate import propagate
from bilevel._problem import OBJECTIVE, Problem
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome

_LP_BUDGET = 5e6  # LPs for tighter bounds, times the nonzeros of each
_LP_MARGIN = 1e-10  # for the tolerance of those LPs
_MARGIN = 1e-12  # of a row's terms: it holds with equality at KKT points, so rounding may break it


@dataclass(frozen=True, eq=False)
class Gaps:
    """Block b's gap is `linear[b] @ z`, plus `z[own] * (given @ z)` over the terms of b."""

    linear: Matrix
    block: Ints
    own: Ints
    given: Matrix
    least: Floats  # of each row of `given`
    most: Floats
    lower: Floats  # of each column in `own`
    upper: Floats

    def within(self, lower: Floats, upper: Floats) -> "Gaps":
        """The same terms, for the points within these bounds."""
        least, most = row_range(self.given, lower, upper)
        least, most = np.maximum(least, self.least), np.minimum(most, self.most)
        return replace(self, least=np.minimum(least, most), most=most)

    def planes(self) -> tuple[Floats, Floats]:
        """For each term, a corner (a, b) such that `(z[own] - a) * (given @ z - b) >= 0`.

        The term is then at least `a * (given @ z) + b * z[own] - a * b`. Without a corner, b is
        not finite. A factor that is constant needs no bound on the other.
        """
        below = np.isfinite(self.lower)
        a, b = np.where(below, self.lower, self.upper), np.where(below, self.least, self.most)
        other = ~np.isfinite(b) & np.isfinite(self.upper)
        a, b = np.where(other, self.upper, a), np.where(other, self.most, b)
        b = np.where(self.lower == self.upper, 0.0, b)
        free = np.isinf(a)
        return np.where(free, 0.0, a), np.where(free & (self.least < self.most), np.inf, b)

    @property
    def boxed(self) -> Flags:
        """The terms that have a second plane."""
        ranges = self.upper - self.lower, self.most - self.least
        return np.logical_and.reduce([(each > 0) & np.isfinite(each) for each in ranges])

    def on(self, columns: Ints) -> "Gaps":
        """In a program that kept only these columns; the other ones here must be zero."""
        kept = np.isin(self.own, columns)
        limits = (each[kept] for each in (self.least, self.most, self.lower, self.upper))
        own, given = np.searchsorted(columns, self.own[kept]), self.given[kept][:, columns]
        return Gaps(self.linear[:, columns], self.block[kept], own, given, *limits)


def gaps_of(kkt: Kkt, program: Program) -> Gaps:
    """`program` starts with the KKT system's columns, and may have tighter bounds."""
    problem, conditions, followed = kkt.problem, kkt.conditions, kkt.followed
    count, n = int(problem.blocks[1].max(initial=-1)) + 1, len(problem.cost)
    markup = (sparse.diags_array(problem.column_sense) @ problem.cost_matrix)[followed]
    own = np.append(kkt.multipliers, followed)
    block = np.append(conditions.block, problem.blocks[1][followed])
    weights = np.append(-conditions.rhs, (problem.column_sense * problem.follower_cost)[followed])
    live = (block >= 0) & ((program.lower != 0) | (program.upper != 0))[own]
    linear = matrix_of(block[live], own[live], weights[live], (count, program.width))
    given = sparse.vstack([conditions.given, markup], format="csr")
    terms = np.flatnonzero(live & (np.diff(given.indptr) > 0))
    given, own, block = given[terms], own[terms], block[terms]

    lower, upper = program.lower.copy(), program.upper.copy()
    rows = _linear_rows(problem)
    if (own < n).any():  # a quantity is often bounded only through a row
        lower[:n], upper[:n] = propagate(*rows, lower[:n], upper[:n], problem.integer, sweeps=3)
        if (lower > upper).any():
            lower, upper = program.lower, program.upper
    least, most = row_range(given, lower[:n], upper[:n])
    loose = np.flatnonzero((own >= n) & np.isfinite(lower[own]) & (least < most))
    least[loose] = _tighten(problem, rows, given[loose], least[loose])
    least = np.minimum(least, most)
    given = widened(given, program.width)
    return Gaps(linear, block, own, given, least, most, lower[own], upper[own])


def primal_dual(kkt: Kkt, program: Program, both_planes: bool = False) -> Program:
    """Append the inequality of each block in which every product has a lower bound."""
    gaps = gaps_of(kkt, program)
    program = enveloped(program, gaps, np.flatnonzero(gaps.boxed & both_planes))
    said = (np.diff(program.matrix.indptr) > 0) & np.isfinite(program.row_upper)
    said[: -gaps.linear.shape[0] or None] = True
    if said.all():
        return program
    every = np.arange(program.width), np.arange(len(program.pairs))
    return program.part(np.flatnonzero(said), *every)


def enveloped(program: Program, gaps: Gaps, doubled: Ints) -> Program:
    """Append a column and a row for each term in `doubled`, then a row for each block.

    The column is what the term's second plane adds to its first.
    """
    count, terms, old = gaps.linear.shape[0], len(doubled), program.names
    every, excess = np.arange(terms), program.width + np.arange(terms)
    names = Names(terms, lambda i: f"second_plane[{old[gaps.own[doubled[i]]]}]")
    wider = program.with_columns(names, 0.0, np.inf)
    a = gaps.planes()[0]
    height = terms + count
    row = np.append(every, terms + gaps.block)
    term = np.append(doubled, np.arange(len(a)))
    spread = matrix_of(
        row, term, np.append((gaps.upper - gaps.lower)[doubled], a), (height, len(a))
    )
    weights, sides = envelope(gaps, doubled)
    linear = sparse.vstack([sparse.csr_array((terms, gaps.linear.shape[1])), gaps.linear], "csr")
    rows = widened(linear + spread @ gaps.given, wider.width) + matrix_of(
        np.concatenate([row, every, terms + gaps.block[doubled]]),
        np.concatenate([gaps.own[term], excess, excess]),
        np.concatenate([weights, -np.ones(terms), np.ones(terms)]),
        (height, wider.width),
    )
    sizes = abs(widened(linear, wider.width)[rows.nonzero()]) if rows.nnz else 0.0
    rows.data[abs(rows.data) <= 2 * _LP_MARGIN * sizes] = 0.0
    rows.eliminate_zeros()
    wider = wider.with_rows(names, rows[:terms], -np.inf, sides[:terms], gaps.block[doubled])
    names = Names(count, "primal_dual[{}]".format)
    return wider.with_rows(names, rows[terms:], -np.inf, sides[terms:], np.arange(count))


def envelope(gaps: Gaps, doubled: Ints) -> tuple[Floats, Floats]:
    """What in `enveloped` depends on the range of `given`: weights on `own`, and the rows' sides.

    The weights are those of the terms in `doubled` in their own rows, then those of all terms
    in their blocks' rows, where they add to `linear`.
    """
    count = gaps.linear.shape[0]
    a, b = gaps.planes()
    lost = ~np.isfinite(b)
    b = np.where(lost, 0.0, b)
    sizes = np.bincount(gaps.block, abs(a * b) + abs(b), count) + abs(gaps.linear).sum(axis=1)
    sides = np.bincount(gaps.block, a * b, count) + _MARGIN * sizes
    sides[gaps.block[lost]] = np.inf
    low, high, least, most = (x[doubled] for x in (gaps.lower, gaps.upper, gaps.least, gaps.most))
    corners = high * most, low * least
    second = corners[0] - corners[1] + _MARGIN * (abs(corners[0]) + abs(corners[1]))
    return np.append(most - least, b), np.append(second, sides)


def _linear_rows(problem: Problem) -> tuple[Matrix, tuple[Floats, Floats]]:
    linear = np.ones(len(problem.row_owner), dtype=bool)
    linear[problem.products.row[problem.products.row != OBJECTIVE]] = False
    matrix = problem.matrix if linear.all() else problem.matrix[linear]
    return matrix, (problem.row_lower[linear], problem.row_upper[linear])


def _tighten(
    problem: Problem, both: tuple[Matrix, tuple[Floats, Floats]], rows: Matrix, least: Floats
) -> Floats:
    """Minimise each row over both levels' linear constraints, if that is affordable."""
    worth = np.flatnonzero((np.diff(rows.indptr) > 1) | np.isinf(least))
    if not len(worth) or len(worth) * problem.matrix.nnz > _LP_BUDGET:
        return least
    columns = problem.lower, problem.upper, 0 * problem.cost
    lp = Lp(both[0], *both[1], *columns, dual_feasibility_tolerance=_LP_MARGIN)
    attained = np.zeros(len(least), dtype=bool)  # by an earlier LP's solution: nothing to gain
    for i in worth:
        if attained[i]:
            continue
        span = slice(rows.indptr[i], rows.indptr[i + 1])
        lp.set_cost(np.bincount(rows.indices[span], rows.data[span], rows.shape[1]).astype(float))
        if lp.solve() is Outcome.optimal:
            value = lp.objective()
            least[i] = max(least[i], value - _LP_MARGIN * abs(value))
            attained |= rows @ lp.values() <= least
    return least
