"""Run a MIP solver in a thread, and pass what it finds to the search as it comes."""

import math
from collections.abc import Callable
from concurrent.futures import wait

from bilevel._arrays import Floats
from bilevel._search import Search
from bilevel._solvers.mip import Answer, Mip

SOUND = ("optimal", "gaplimit", "timelimit", "userinterrupt", "nodelimit", "stallnodelimit")


def watch(
    solver: Mip, search: Search, submit: Callable[[Floats], bool], believed: bool = True
) -> Answer:
    """The solver's bounds count only if `believed`. This thread stays awake for Ctrl-C.

    Every incumbent is submitted, in order, so the answer does not depend on when it was seen.
    """

    def collect() -> None:
        for z in solver.incumbents[solver.collected :]:
            solver.collected += 1
            if search.remaining() > 0:
                submit(z)
        if believed and solver.bound < math.inf:
            search.prove(min(solver.bound, search.objective))
        search.report()

    with solver.running(search.remaining(), *gaps(search)) as future:
        try:
            while not search.unbounded and wait([future], timeout=0.1).not_done:
                collect()
            solver.bound = -math.inf  # the answer has the last one, with a status to judge it by
            collect()
        except KeyboardInterrupt:
            search.interrupted = True
    return accept(future.result(), search, submit, believed)


def gaps(search: Search) -> tuple[float, float]:
    """Relative and absolute; under the asked ones, since polishing may move the objective."""
    return 0.9 * search.options.rel_gap, 0.5 * search.tolerance(0.0)


def accept(
    answer: Answer, search: Search, submit: Callable[[Floats], bool], believed: bool
) -> Answer:
    if believed and answer.status in SOUND and answer.bound < math.inf:
        search.prove(answer.bound)
    if not search.done or search.contradicted:
        any(map(submit, answer.points))
    return answer
