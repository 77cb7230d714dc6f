"""Choose the parts that work on one problem, and run them."""

import logging
from functools import partial

import numpy as np

from bilevel._arrays import entry_rows, row_maximum
from bilevel._compile.cuts import primal_dual
from bilevel._compile.pipeline import compact, narrowed, products_left, single_level
from bilevel._errors import BilevelError
from bilevel._methods import branch, sos1
from bilevel._methods.decompose import price_and_branch
from bilevel._methods.decompose.split import split
from bilevel._methods.integer.integral import hard_blocks
from bilevel._methods.leader import tree as leader
from bilevel._methods.reformulations import dispatch
from bilevel._options import Options
from bilevel._plan import integer, turns
from bilevel._plan.turns import Part, Role
from bilevel._points.local import LocalSearch
from bilevel._points.neighbourhood import search_neighbourhoods
from bilevel._program import Program, Reduction
from bilevel._search import Search
from bilevel._solvers.features import PRODUCTS, SOS1, features

log = logging.getLogger("bilevel")

BUILT_IN = (None, "highs", "scip")
_FEW_PAIRS, _FEW_NODES = 120, 100  # the built-in tree is done before SCIP has started
_LARGEST, _WIDEST = 5e7, 1e9  # a number, and a ratio within a row, that solvers still get right


def choose(options: Options, has_products: bool = False) -> str:
    """The method that the options stand for. "auto" remains if they leave it open."""
    method, solver = options.method, options.solver
    can = (SOS1, PRODUCTS) if solver is None else features(solver)
    if method == "decompose" and solver not in BUILT_IN:
        raise BilevelError(
            f"Method 'decompose' runs only on the built-in solvers, not on {solver!r}. "
            "Drop solver, or choose another method."
        )
    if method == "sos1" and SOS1 not in can:
        raise BilevelError(
            f"Solver {solver!r} has no {SOS1}, which method 'sos1' needs. "
            "Use method='bigm' with it, or solver='scip'."
        )
    if method != "auto":
        return method
    if options.big_m is not None:
        return "bigm"
    if options.grid is not None:
        return "strong-duality"
    if solver is None:
        return "auto"
    return "sos1" if SOS1 in can and (PRODUCTS in can or not has_products) else "bigm"


def on_pairs(options: Options) -> bool:
    """Whether the built-in solvers branch on the pairs, in place of one model on one solver."""
    return choose(options) in ("auto", "sos1", "decompose") and options.solver in BUILT_IN


def solve(search: Search, lanes: int = 2) -> None:
    """A good point first, and then the parts by turns."""
    if len(labels := hard_blocks(search.problem)):
        integer.solve(search, labels, lanes)
        return
    kkt, options = search.kkt, search.options
    program = single_level(kkt)
    method = choose(options, bool(len(program.products)))
    search.method = method.replace("auto", "sos1")
    if len(program.products):
        _point_out_products(program, method, search)
    narrow = narrowed(kkt, program)
    tight = primal_dual(kkt, narrow, both_planes=True)
    reduction = compact(tight)

    parts, witnesses = [], 1
    if options.big_m is None and options.grid is None:  # those confine the points too
        local = LocalSearch(reduction, search)
        local.start(search)
        parts.append(Part("local search", method, local.run, Role.points))
        if len(reduction.program.pairs) > _FEW_PAIRS and not len(program.products):
            around = partial(search_neighbourhoods, reduction)
            parts.append(Part("neighbourhoods", method, around, Role.points))
    if on_pairs(options):
        parts = _bounding(method, narrow, tight, reduction, search) + parts
        witnesses += _ill_conditioned(reduction.program)
    else:
        parts.insert(0, Part(method, method, partial(dispatch.solve, method, program), Role.chain))
        if len(program.products):
            parts.append(_careful(reduction))
    turns.run(parts, search, lanes, witnesses)
    if (
        len(program.squares)
        and search.z is not None
        and options.big_m is None
        and options.grid is None
    ):
        # Near a smooth optimum the value is right long before the point is.
        rejection = search.rejection
        search.submit(Reduction(program), search.z[: program.width])
        search.rejection = rejection


def _bounding(
    method: str, narrow: Program, tight: Program, reduction: Reduction, search: Search
) -> list[Part]:
    """The most promising first."""
    small, problem, auto = reduction.program, search.problem, method == "auto"
    linear, parts = not len(small.products), []
    blocks = len(np.unique(small.pair_block[small.pair_block >= 0]))
    if auto and linear and len(small.pairs) + small.integer.sum() <= _FEW_PAIRS:
        run = partial(branch.solve, reduction, most_nodes=_FEW_NODES)
        parts.append(Part("short tree", "sos1", run))
    if auto and leader.applies(problem, not linear):
        parts.append(Part("leader's tree", "strong-duality", partial(leader.solve, narrow)))
    if method == "decompose" or (auto and linear and blocks > 1):
        decompose = partial(price_and_branch.solve, reduction, split(small))
        role = Role.bounds if auto else Role.chain
        parts.append(Part("branch and price", "decompose", decompose, role, wide=True))
    if auto and linear and (problem.parameters & narrow.binary[: len(problem.cost)]).any():
        duality = partial(sos1.solve_by_duality, tight)
        parts.append(Part("SCIP on duality", "strong-duality", duality))
    scip = sos1.solve if linear else sos1.solve_globally
    parts.append(Part("SCIP", "sos1", partial(scip, reduction), Role.chain))
    if linear:
        parts.append(Part("tree", "sos1", partial(branch.solve, reduction), Role.chain))
    return [*parts, _careful(reduction)]


def _careful(reduction: Reduction) -> Part:
    solve = sos1.solve_globally if len(reduction.program.products) else sos1.solve
    return Part(
        "SCIP without presolve", "sos1", partial(solve, reduction, careful=True), Role.chain
    )


def _ill_conditioned(program: Program) -> bool:
    matrix, sizes = program.matrix, abs(program.matrix.data)
    limits = abs(
        np.concatenate([program.lower, program.upper, program.row_lower, program.row_upper])
    )
    wide = row_maximum(matrix, sizes)[entry_rows(matrix)] > _WIDEST * sizes
    return bool(np.append(limits[limits < np.inf], sizes).max(initial=0.0) > _LARGEST or wide.any())


def _point_out_products(program: Program, method: str, search: Search) -> None:
    if method == "decompose":
        raise BilevelError(
            f"Method 'decompose' needs linear blocks, but no identity removes "
            f"{products_left(program)}. Use method='sos1', which solves them globally."
        )
    search.note(f"nonconvex: no identity removes {products_left(program)}")
    log.warning(search.notes[-1])
