"""The chain of passes from the KKT system to the program that the methods solve."""

import math
from collections.abc import Callable

from bilevel._compile.cuts import primal_dual
from bilevel._compile.dominated import fix_dominated
from bilevel._compile.implied import drop_implied_bounds
from bilevel._compile.kkt import Kkt
from bilevel._compile.linearise import linearise
from bilevel._compile.logic import expand_binary_products, pair_sos
from bilevel._compile.presolve import presolve
from bilevel._compile.scale import scale
from bilevel._errors import listing
from bilevel._program import Program, Reduction


def single_level(kkt: Kkt, remaining: Callable[[], float] = lambda: math.inf) -> Program:
    """The textbook program: the KKT system's columns, rows and pairs first and unchanged."""
    return pair_sos(expand_binary_products(linearise(kkt, remaining)), kkt.problem.sos)


def tightened(
    kkt: Kkt, program: Program, remaining: Callable[[], float] = lambda: math.inf
) -> Program:
    """`single_level(kkt)` with what the followers' structure shows, on the same columns."""
    return primal_dual(kkt, fix_dominated(kkt, drop_implied_bounds(kkt, program)), remaining)


def compact(program: Program) -> Reduction:
    return Reduction(program).then(scale).then(presolve)


def reduced(
    kkt: Kkt, program: Program, remaining: Callable[[], float] = lambda: math.inf
) -> Reduction:
    """`single_level(kkt)` made as small, tight and well scaled as it can be."""
    return compact(tightened(kkt, program, remaining))


def products_left(program: Program) -> str:
    """The products that make a program nonconvex, by name."""
    names, products = program.names, program.products
    factors = zip(products.left, products.right, strict=True)
    return listing((f"{names[i]} * {names[j]}" for i, j in factors), len(products))
