"""Show that a follower's far limit never has a price, where no row implies the limit.

A variable that costs money stays far from its bound of 1e9, although nothing forbids it to go
there. The proof needs no large number: it asks of a priced limit only that `FAR` is reached.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Flags, Floats, Ints, groups
from bilevel._compile.kkt import derive
from bilevel._compile.limits import FAR, far_limits, limits_of, with_limits
from bilevel._problem import Problem, Products
from bilevel._program import Program
from bilevel._tree.tree import Tree

_NODES = 8, 30, 200, 200  # for each limit, in each round
_FAILURES = 4  # in a row, after which its limits are taken to be real
_PRICED = 1e-9
_PATIENCE = 0.1  # work


def without_idle_limits(problem: Problem) -> Problem:
    """`problem` must have no far limit of the leader's."""
    before = effort.meter().work
    problem = _without(problem, FAR, math.inf)
    # Limits short of `FAR` do less harm and are often real, so they get little more work.
    return _without(problem, FAR / 16, 2 * effort.meter().work - before + _PATIENCE)


def _without(problem: Problem, least: float, until: float) -> Problem:
    """If a limit exceeds `least`, try the far ones until the meter reads `until`."""
    far, limits = far_limits(problem), limits_of(problem)
    if not (limits[far] > least).any():
        return problem
    far &= (limits > least) | (until < math.inf)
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
        if len(own := asked[at]) and effort.meter().work < until:
            columns = np.union1d(program.matrix[rows].indices, program.pairs[pairs])
            priced, slacks = np.searchsorted(columns, [kkt.multipliers[own], kkt.slacks[own]])
            idle = own[_unpriced(program.part(rows, columns, pairs), priced, slacks, until)]
            limits[side[idle], source[idle]] = np.inf
    return problem if np.isfinite(limits[far]).all() else with_limits(problem, limits)


def _unpriced(block: Program, multipliers: Ints, slacks: Ints, until: float) -> Flags:
    """Which multipliers are zero at every KKT point of the block."""
    tree, upper = Tree(block), block.upper.copy()
    tree.box, failures = (block.lower, upper), 0
    sizes = np.bincount(block.pairs.ravel(), minlength=block.width).astype(float)

    def least(cost: Floats, cutoff: float, slack: int, nodes: int) -> float:
        limit, reached = tree.nodes + nodes, ((slack, -math.inf, 0.0),)
        return tree.minimise(
            cost, lambda *_: -math.inf, lambda _: tree.nodes < limit, cutoff, reached
        ).bound

    # Each limit that goes shortens the other proofs, so the short ones come first.
    for nodes, (multiplier, slack) in product(_NODES, zip(multipliers, slacks, strict=True)):
        if upper[multiplier] == 0 or effort.meter().work > until:
            continue
        price, last = -1.0 * (np.arange(block.width) == multiplier), nodes == _NODES[-1]
        # Most limits are not even reached; that is the shorter proof.
        if least(sizes, math.inf, slack, nodes) == math.inf or (
            last and least(price, -_PRICED, slack, nodes) >= -_PRICED
        ):
            upper[multiplier], failures = 0.0, 0
        elif (failures := failures + last) == _FAILURES:
            break
    return upper[multipliers] == 0
