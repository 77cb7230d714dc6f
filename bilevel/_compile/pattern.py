"""A point's pattern is its integers and its choice in each pair. With that fixed, it is convex."""

from dataclasses import replace

import numpy as np

from bilevel._arrays import Floats, matrix_of
from bilevel._problem import OBJECTIVE, Products
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.qp import Qp
from bilevel._solvers.ray import point_and_ray


def pattern_bounds(program: Program, z: Floats) -> tuple[Floats, Floats]:
    """Bounds that fix the integers as in z, and the smaller column of each pair at zero."""
    lower, upper = program.lower.copy(), program.upper.copy()
    lower[program.integer] = upper[program.integer] = np.round(z[program.integer])
    first, second = program.pairs.T
    size = np.where(lower > 0, np.inf, z)
    upper[np.where(size[first] <= size[second], first, second)] = 0.0
    return lower, upper


def polish(program: Program, z: Floats) -> Floats | None:
    """The best point with the pattern of z. Its pairs hold exactly, whatever leaked in z."""
    lower, upper = pattern_bounds(program, z)
    fixed = freeze_products(replace(program, lower=lower, upper=upper), z)
    best = Qp(fixed, certify=False, presolve="on", primal_feasibility_tolerance=1e-9).solve()
    best = best or Qp(fixed, certify=False).solve()
    return None if best is None else np.clip(best.values, fixed.lower, fixed.upper)


def has_ray(program: Program, z: Floats) -> bool:
    """Whether the objective falls without end on a straight line from z, with its pattern held."""
    lower, upper = pattern_bounds(program, z)
    program, products = replace(program, lower=lower, upper=upper), program.products
    boxed = np.isfinite(upper - lower)
    first = np.where(boxed[products.right], products.right, products.left)
    second = products.left + products.right - first
    for held, moving in (first, second), (second, first):
        ordered = replace(products, left=held, right=moving)
        if _ray(freeze_products(replace(program, products=ordered), z)) is not None:
            return True
    if not len(products) or (products.row != OBJECTIVE).any():
        return False
    # Both factors may move, where the objective falls at z and does not curve up again.
    factors, others = np.append(first, second), np.append(second, first)
    slope = np.bincount(factors, np.tile(products.weight, 2) * z[others], program.width)
    ray = _ray(replace(program, cost=program.cost + slope, products=Products()))
    return ray is not None and products.terms(ray).sum() <= -1e-6 * abs(products.terms(ray)).sum()


def _ray(program: Program) -> Floats | None:
    lp = Lp.relaxing(program)
    if lp.solve() is not Outcome.unbounded:
        return None
    return point_and_ray(lp, program, program.lower, program.upper, program.cost)[1]


def freeze_products(program: Program, z: Floats) -> Program:
    """Fix one factor of each product at its value in z."""
    products = program.products
    if not len(products):
        return program
    lower, upper = program.lower.copy(), program.upper.copy()
    swap = lower[products.right] == upper[products.right]
    frozen = np.where(swap, products.right, products.left)
    lower[frozen] = upper[frozen] = np.clip(z, lower, upper)[frozen]
    terms = matrix_of(
        products.row + 1,
        np.where(swap, products.left, products.right),
        products.weight * lower[frozen],
        (program.height + 1, program.width),
    )
    return replace(
        program,
        lower=lower,
        upper=upper,
        cost=program.cost + terms[[0]].toarray().ravel(),
        matrix=program.matrix + terms[1:],
        products=Products(),
    )
