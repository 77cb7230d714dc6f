"""Show that a follower's far limit never has a price, where no row implies the limit.

A variable that costs money stays far from its bound of 1e9, although nothing forbids it to go
there. The proof needs no large number: it asks of a priced limit only that `FAR` is reached.
"""

import math
from dataclasses import replace

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Flags, Floats, Ints, groups
from bilevel._compile.kkt import derive
from bilevel._compile.limits import FAR, far_limits, limits_of, with_limits
from bilevel._problem import Problem, Products
from bilevel._program import Program
from bilevel._tree.tree import Tree

_NODES = 200  # for each limit
_FAILURES = 4  # in a row, after which its limits are taken to be real
_PRICED = 1e-9
_PATIENCE = 0.1  # work for limits short of `FAR`, which do little harm and are often real


def without_idle_limits(problem: Problem) -> Problem:
    """`problem` must have no far limit of the leader's."""
    far, limits = far_limits(problem), limits_of(problem)
    if not (limits[far] > FAR / 16).any():
        return problem
    until = effort.meter().work + _PATIENCE
    kkt = derive(with_limits(problem, np.where(far, limits.clip(max=FAR), limits)))
    conditions, m = kkt.conditions, len(problem.row_owner)
    side = (conditions.sign < 0).astype(np.intp)
    source = np.where(conditions.row >= 0, conditions.row, m + conditions.column)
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
    count = int(problem.blocks[1].max(initial=-1)) + 1
    labels = program.row_block, program.pair_block, conditions.block[asked]
    for rows, pairs, at in zip(*(groups(label, count) for label in labels), strict=True):
        own = asked[at]
        worth = np.where(limits[side[own], source[own]] > FAR, np.inf, until)
        if (worth > effort.meter().work).any():
            columns = np.union1d(program.matrix[rows].indices, program.pairs[pairs])
            priced, slacks = np.searchsorted(columns, [kkt.multipliers[own], kkt.slacks[own]])
            idle = own[_unpriced(program.part(rows, columns, pairs), priced, slacks, worth)]
            limits[side[idle], source[idle]] = np.inf
    return problem if np.isfinite(limits[far]).all() else with_limits(problem, limits)


def _unpriced(block: Program, multipliers: Ints, slacks: Ints, until: Floats) -> Flags:
    """Which multipliers are zero at every KKT point. None is tried after its `until`."""
    tree, upper = Tree(block), block.upper.copy()
    tree.box, failures = (block.lower, upper), 0
    sizes = np.bincount(block.pairs.ravel(), minlength=block.width).astype(float)

    def least(cost: Floats, cutoff: float, slack: int) -> float:
        limit, reached = tree.nodes + _NODES, ((slack, -math.inf, 0.0),)
        return tree.minimise(
            cost, lambda *_: -math.inf, lambda _: tree.nodes < limit, cutoff, reached
        ).bound

    # Each limit that goes shortens the other proofs, so those that fail get a second chance.
    for multiplier, slack, end in 2 * list(zip(multipliers, slacks, until, strict=True)):
        if upper[multiplier] == 0 or effort.meter().work > end:
            continue
        price = -1.0 * (np.arange(block.width) == multiplier)
        # Most limits are not even reached; that is the shorter proof.
        if least(sizes, math.inf, slack) == math.inf or least(price, -_PRICED, slack) >= -_PRICED:
            upper[multiplier], failures = 0.0, 0
        elif (failures := failures + 1) == _FAILURES:
            break
    return upper[multipliers] == 0
