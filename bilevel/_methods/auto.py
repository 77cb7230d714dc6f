"""The methods that work on the presolved pairs, and the choice between them."""

from functools import partial

from bilevel._compile.pipeline import products_left, reduced
from bilevel._compile.program import Program
from bilevel._errors import BilevelError
from bilevel._methods import branch, sos1
from bilevel._methods.decompose import price_and_branch
from bilevel._methods.decompose.split import MASTER, Split, split
from bilevel._methods.reply import try_reply
from bilevel._search import Search

_TINY_PAIRS, _TINY_NODES = 30, 40  # the built-in tree is done before SCIP has started
_SMALL_BLOCK = 20  # pairs
_FIRST_NODES = 2000


def solve(program: Program, search: Search) -> None:
    """Run `search.method`, which is "auto", "sos1" or "decompose", on a `single_level` program."""
    method = search.method
    if method == "decompose" and len(program.products):
        raise BilevelError(
            f"Method 'decompose' needs linear blocks, but no identity removes "
            f"{products_left(program)}. Use method='sos1', which solves them globally."
        )
    reduction = reduced(search.kkt, program, search.remaining)
    small, reply = reduction.program, partial(try_reply, program=program, search=search)
    search.method = "sos1"
    if method == "sos1" or len(program.products):
        sos1.solve(reduction, search, reply)
        return
    if method == "auto" and len(small.pairs) + small.integer.sum() <= _TINY_PAIRS:
        branch.solve(reduction, search, _TINY_NODES)
    parts = split(small)
    if method == "auto" and not search.done:
        if parts.count < 2:
            sos1.solve(reduction, search, reply)
            return
        if _master_is_the_hard_part(parts):
            sos1.try_briefly(reduction, search, _FIRST_NODES)
    if not search.done:
        search.method = "decompose"
        price_and_branch.solve(reduction, parts, search, reply)


def _master_is_the_hard_part(parts: Split) -> bool:
    """Small blocks gain little from pricing, and SCIP is the better at a master's integers."""
    program = parts.reduction.program
    combinatorial = program.integer[parts.column_block == MASTER].any() or bool(parts.copies)
    combinatorial |= (program.pair_block == MASTER).any()
    return bool(combinatorial) and len(program.pairs) < _SMALL_BLOCK * parts.count
