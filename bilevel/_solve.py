"""`solve`: extract, compile, choose a method, and load the verified answer."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from bilevel._compile.kkt import derive
from bilevel._compile.pipeline import products_left, single_level
from bilevel._explain.clash import linear_clash
from bilevel._methods import auto
from bilevel._methods.reformulations import dispatch
from bilevel._methods.reply import try_reply
from bilevel._model.extract import extract
from bilevel._options import Options
from bilevel._program import Program
from bilevel._result import Progress, Result, Status
from bilevel._search import Search, Stopped

log = logging.getLogger("bilevel")

_DIAGNOSIS_SECONDS = 5.0


def solve(
    model: Any,
    method: str = "auto",
    solver: Any = None,
    time_limit: float | None = None,
    rel_gap: float = 1e-4,
    threads: int | None = None,
    big_m: Any = None,
    tee: bool = False,
    *,
    grid: Any = None,
    progress: Callable[[Progress], object] | None = None,
) -> Result:
    """Solve a bilevel model, and load the best verified point into its variables.

    Where a follower has several optimal replies or prices, the leader's best is taken.

    Args:
        model: A Pyomo model with `Follower` blocks.
        method: "auto", "sos1", "bigm", "strong-duality" or "decompose".
        solver: The name of a Pyomo solver, in place of the method's own.
        time_limit: Seconds. At the limit, or at Ctrl-C, the best point so far is returned.
        rel_gap: The gap, as a fraction of the objective, within which a point is optimal.
        threads: How many blocks to solve at once; by default one for each core.
        big_m: For "bigm": a constant to use in place of the proven ones, or a mapping to such
            from constraints, and from variables for their bounds.
        tee: Show the solver's log.
        grid: For "strong-duality": the step of the leader's continuous linking variables, or a
            mapping from variables to steps.
        progress: Called with a `Progress` as the solve advances.

    Raises:
        BilevelError: The model or an option is refused. Infeasible and unbounded are statuses.
    """
    started = time.perf_counter()
    options = Options(method, solver, time_limit, rel_gap, threads, big_m, tee, grid, progress)
    try:
        extracted = extract(model)
        search = Search(derive(extracted.problem), options, started)
    except KeyboardInterrupt:
        seconds, notes = time.perf_counter() - started, ("interrupted",)
        return Result(Status.unknown, None, None, None, False, seconds, method, notes, True)
    try:
        with suppress(Stopped):
            _run(_linearised(search), search)
        search.report(force=True)
    except KeyboardInterrupt:
        search.interrupted = True
    result = search.result()
    if result.verified and search.point is not None:
        extracted.load(search.point.values)
    return result


def _linearised(search: Search) -> Program:
    program = single_level(search.kkt, search.remaining)
    if len(program.products):
        search.check_time()  # they may be left only for want of time
        search.note(f"nonconvex: no identity removes {products_left(program)}")
        log.warning(search.notes[-1])
    return program


def _run(program: Program, search: Search) -> None:
    search.method = method = dispatch.choose(search.options, program)
    if method in ("auto", "sos1", "decompose") and search.options.solver in (None, "highs", "scip"):
        auto.solve(program, search)
    else:
        dispatch.solve(method, program, search)
    if search.point is None and search.bound == math.inf:
        _explain_infeasibility(program, search)


def _explain_infeasibility(program: Program, search: Search) -> None:
    until = time.perf_counter() + min(search.remaining(), _DIAGNOSIS_SECONDS)
    found = linear_clash(search.kkt, program, lambda: until - time.perf_counter())
    if found is None:  # the proof rests on a whole search: one reply may yet refute it
        try_reply(np.clip(0.0, program.lower, program.upper), program, search)
    if search.point is None:
        search.note(str(found or "no LP shows the cause; bilevel.diagnose(model) looks further"))
