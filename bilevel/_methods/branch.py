"""Solve a program by the built-in branch and bound, which needs only HiGHS's LP solver."""

import math

from bilevel._arrays import Floats
from bilevel._compile.program import Reduction
from bilevel._search import Search
from bilevel._solvers.tree import Tree


def solve(reduction: Reduction, search: Search, most_nodes: float = math.inf) -> bool:
    """True if the search ran to its end. The program must be free of products."""
    program = reduction.program
    tree = Tree(program, search.remaining)
    verified = False

    def found(z: Floats, _: float) -> float:
        nonlocal verified
        verified = search.submit(reduction, z)
        return search.cutoff - program.constant

    def proceed(bound: float) -> bool:
        search.prove(min(bound + program.constant, search.objective))
        return tree.nodes < most_nodes

    verdict = tree.minimise(program.cost, found, proceed, search.cutoff - program.constant)
    search.unbounded = verdict.ray is not None and verified
    search.prove(verdict.bound + program.constant)
    return verdict.complete
