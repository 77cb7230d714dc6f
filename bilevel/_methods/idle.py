"""Show that a follower's far limits never have a price, where no row implies them.

A variable that costs money stays far from its bound of 1e9, although nothing forbids it to go
there. The proofs need no large number: they ask of a priced limit only that `FAR` is reached.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from bilevel import _effort as effort
from bilevel._arrays import Flags, Floats, Ints, groups, receding, row_range
from bilevel._compile.cuts import primal_dual
from bilevel._compile.kkt import derive
from bilevel._compile.limits import FAR, far_limits, limits_of, with_limits
from bilevel._problem import LEADER, Problem, Products
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome
from bilevel._tree.tree import Tree

_NODES = 200  # for each limit
_FAILURES = 4  # in a row, after which a block's limits are taken to be real
_PRICED = 1e-9
_PATIENCE = 0.2  # work where no limit is beyond `FAR`: those do little harm, and are often real


def without_idle_limits(problem: Problem) -> Problem:
    """`problem` must have no far limit of the leader's."""
    far, limits = far_limits(problem), limits_of(problem)
    if not (limits[far] > FAR / 16).any():
        return problem
    until = math.inf if (limits[far] > FAR).any() else effort.meter().work + _PATIENCE
    of_leader = np.append(problem.row_owner == LEADER, np.zeros(len(problem.cost), dtype=bool))
    alone = with_limits(problem, np.where(far | of_leader, np.inf, limits))
    bounded = _always_bounded(alone)
    kkt = derive(with_limits(problem, np.where(far, limits.clip(max=FAR), limits)))
    conditions, m = kkt.conditions, len(problem.row_owner)
    side, source = (conditions.sign < 0).astype(np.intp), conditions.source
    asked = np.flatnonzero(far[side, source])
    asked = asked[np.argsort(-limits[side, source][asked], kind="stable")]

    # Beyond `FAR` the slack is zero, and the limit's row holds as an inequality.
    program, slack = kkt.program, np.zeros(kkt.program.width)
    slack[kkt.slacks[asked]] = 1.0
    n, lower, upper = len(problem.cost), program.lower.copy(), program.upper.copy()
    lower[:n][far[0, m:]], upper[:n][far[1, m:]] = -np.inf, np.inf
    program = replace(
        program,
        lower=lower,
        upper=upper,
        integer=np.zeros(program.width, dtype=bool),
        row_lower=np.where(program.matrix @ slack != 0, -np.inf, program.row_lower),
        products=Products(),
    )
    if not problem.hessian.nnz:  # what the reply may cost bounds it at once
        program = primal_dual(replace(kkt, problem=alone), program)
    labels = program.row_block, program.pair_block, conditions.block[asked]
    parts = zip(bounded, *(groups(label, len(bounded)) for label in labels), strict=True)
    for has_optimum, rows, pairs, at in parts:
        if len(own := asked[at]) and effort.meter().work < until:
            columns = np.union1d(program.matrix[rows].indices, program.pairs[pairs])
            priced, slacks = np.searchsorted(columns, [kkt.multipliers[own], kkt.slacks[own]])
            block = _Block(program.part(rows, columns, pairs), priced, slacks, until)
            idle = own if has_optimum and block.none_is_reached() else own[block.unpriced()]
            limits[side[idle], source[idle]] = np.inf
    return problem if np.isfinite(limits[far]).all() else with_limits(problem, limits)


def _always_bounded(problem: Problem) -> Flags:
    """For each block, whether no direction lowers its cost without end, at any decision."""
    owned, rows = np.flatnonzero(problem.owner != LEADER), problem.row_owner != LEADER
    markup = np.stack(row_range(problem.markup, problem.lower, problem.upper))
    ends = np.sort(problem.column_sense[owned] * (problem.follower_cost + markup)[:, owned], axis=0)
    # A step up, then a step down, each at the cost that suits it best.
    cost, block = np.append(ends[0], -ends[1]), np.tile(problem.blocks[1][owned], 2)
    free = np.isinf(np.append(problem.upper[owned], problem.lower[owned]))
    bounded = np.ones(int(block.max(initial=-1)) + 1, dtype=bool)
    bounded[block[free & np.isinf(cost)]] = False
    cost = np.where(np.isfinite(cost), cost, 0.0)
    own = problem.own_matrix[rows][:, owned]
    below, above = (receding(side[rows]) for side in (problem.row_lower, problem.row_upper))
    steps = sparse.hstack([own, -own], format="csr")
    lp = Lp(steps, below, above, 0 * cost, 1.0 * free, cost, dual_feasibility_tolerance=1e-10)
    if lp.solve() is not Outcome.optimal:
        return np.zeros_like(bounded)
    return bounded & (np.bincount(block, cost * lp.values(), len(bounded)) > -_PRICED)


class _Block:
    """A block's KKT system, with the multipliers and slacks of its far limits."""

    def __init__(self, program: Program, multipliers: Ints, slacks: Ints, until: float) -> None:
        self._program, self._tree, self._until = program, Tree(program), until
        self._multipliers, self._slacks = multipliers, slacks
        self._sizes = np.bincount(program.pairs.ravel(), minlength=program.width).astype(float)

    def none_is_reached(self) -> bool:
        """Without the limits. If the follower then has an optimum, it is the one with them too."""
        self._without_prices(self._multipliers)
        return all(self._least(self._sizes, math.inf, slack) == math.inf for slack in self._slacks)

    def unpriced(self) -> Flags:
        """One limit at a time. Each that goes shortens the other proofs, so all get two tries."""
        idle, failures = np.zeros(len(self._slacks), dtype=bool), 0
        for k in 2 * list(range(len(idle))):
            if idle[k] or failures == _FAILURES:
                continue
            self._without_prices(self._multipliers[idle])
            price = -1.0 * (np.arange(self._program.width) == self._multipliers[k])
            idle[k] = (
                self._least(self._sizes, math.inf, self._slacks[k]) == math.inf
                or self._least(price, -_PRICED, self._slacks[k]) >= -_PRICED
            )
            failures = 0 if idle[k] else failures + 1
        return idle

    def _without_prices(self, multipliers: Ints) -> None:
        upper = self._program.upper.copy()
        upper[multipliers] = 0.0
        self._tree.box = self._program.lower, upper

    def _least(self, cost: Floats, cutoff: float, slack: int) -> float:
        """A bound on the cost of the KKT points at which this slack is zero."""
        tree, limit, points = self._tree, self._tree.nodes + _NODES, list[Floats]()

        def proceed(_: float) -> bool:
            return not points and tree.nodes < limit and effort.meter().work < self._until

        reached = ((slack, -math.inf, 0.0),)
        return tree.minimise(cost, points.append, proceed, lambda: cutoff, reached).bound
