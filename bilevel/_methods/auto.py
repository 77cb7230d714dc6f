"""Choose between one search tree and decomposition."""

from bilevel._compile.pipeline import products_left
from bilevel._compile.program import Reduction
from bilevel._errors import BilevelError
from bilevel._methods import sos1
from bilevel._methods.decompose import branching
from bilevel._methods.decompose.split import split
from bilevel._search import Search


def solve(reduction: Reduction, search: Search) -> None:
    program = reduction.program
    if not len(program.products):
        parts = split(program)
        if parts.count > 1:
            search.method = "decompose"
            branching.solve(reduction, parts, search)
            return
    search.method = "sos1"
    sos1.solve(reduction, search)


def decompose(reduction: Reduction, search: Search) -> None:
    if len(reduction.program.products):
        raise BilevelError(
            f"Method 'decompose' needs linear blocks, but no identity removes "
            f"{products_left(reduction.program)}. Use method='sos1', which solves them globally."
        )
    branching.solve(reduction, split(reduction.program), search)
