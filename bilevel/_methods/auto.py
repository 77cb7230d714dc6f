"""The methods that work on the presolved pairs, and the choice between them."""

from functools import partial

import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.duality import switch_on_binaries
from bilevel._compile.pipeline import compact, products_left, tightened
from bilevel._errors import BilevelError
from bilevel._methods import branch, sos1
from bilevel._methods.decompose import price_and_branch
from bilevel._methods.decompose.split import MASTER, Split, split
from bilevel._methods.race import Entrant
from bilevel._methods.reply import try_reply
from bilevel._program import Program, Reduction
from bilevel._search import Search
from bilevel._solvers.ray import may_be_unbounded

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
    tight = tightened(search.kkt, program, search.remaining)
    reduction = compact(tight)
    small, reply = reduction.program, partial(try_reply, program=program, search=search)
    search.method = "sos1"
    if method == "sos1" or len(program.products):
        sos1.solve(reduction, search, reply)
        return
    if method == "auto" and len(small.pairs) + small.integer.sum() <= _TINY_PAIRS:
        branch.solve(reduction, search, _TINY_NODES)
        if search.done:
            return
    if method == "auto" and len(np.unique(small.pair_block[small.pair_block >= 0])) < 2:
        sos1.solve(reduction, search, reply, _rival(tight, small, search))
        return
    parts = split(small)
    if method == "auto" and _master_is_the_hard_part(parts):
        sos1.try_briefly(reduction, search, _FIRST_NODES, _rival(tight, small, search))
    if not search.done:
        search.method = "decompose"
        price_and_branch.solve(reduction, parts, search, reply)


def _rival(tight: Program, small: Program, search: Search) -> Entrant | None:
    """Strong duality in place of the pairs, where binaries allow it and fewer pairs are left."""
    switched = switch_on_binaries(search.kkt, tight) if len(small.pairs) else tight
    if switched is tight:
        return None
    reduction = compact(switched)
    if len(reduction.program.pairs) >= len(small.pairs):
        return None
    if may_be_unbounded(reduction.program, search.remaining()):  # the pairs had bounded it
        return None

    def submit(z: Floats) -> bool:
        return search.submit(Reduction(tight), reduction.restore(z)[: tight.width])

    return Entrant("strong-duality", reduction.program, submit)


def _master_is_the_hard_part(parts: Split) -> bool:
    """Small blocks gain little from pricing, and SCIP is the better at a master's integers."""
    program = parts.reduction.program
    combinatorial = program.integer[parts.column_block == MASTER].any() or bool(parts.copies)
    combinatorial |= (program.pair_block == MASTER).any()
    return bool(combinatorial) and len(program.pairs) < _SMALL_BLOCK * parts.count
