"""Let two forms of one problem take turns on SCIP, since no rule tells which is the easier.

They share the best point and the best bound. Turns are counted in nodes and not in seconds, so
the answer does not depend on the machine's load.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from bilevel._arrays import Floats
from bilevel._methods.watch import watch
from bilevel._program import Program
from bilevel._search import Search
from bilevel._solvers.scip import Scip

_FIRST_TURN = 150  # nodes; each turn doubles the total
_LONG_SEARCH = 2000  # nodes, after which a better point is worth looking for

Submit: TypeAlias = Callable[[Floats], bool]


@dataclass(frozen=True, eq=False)
class Entrant:
    """A program without products whose relaxation is bounded, and where its points go."""

    method: str
    program: Program
    submit: Submit


def race(main: Entrant, rival: Entrant | None, search: Search, most_nodes: float = math.inf) -> str:
    """SCIP's last status on `main`. The one with fewer pairs goes first."""
    entrants = sorted(filter(None, (main, rival)), key=lambda each: len(each.program.pairs))
    runs: dict[Entrant, Scip] = {}
    status, nodes = "", _FIRST_TURN
    try:
        while not search.done:
            nodes = int(min(nodes, most_nodes))
            for entrant in list(entrants):
                if entrant not in runs:
                    runs[entrant] = _start(entrant.program, search)
                elif search.point is None or nodes > _LONG_SEARCH:
                    runs[entrant].dive()
                runs[entrant].pause_at(nodes)
                ended = take_turn(runs[entrant], search, entrant.submit)
                if entrant is main:
                    status = ended
                if search.done:
                    search.method = entrant.method
                    return status
                if ended != "nodelimit":
                    entrants.remove(entrant)
            if main not in entrants or nodes >= most_nodes:
                break
            nodes *= 2
        return status
    finally:
        for scip in runs.values():
            scip.release()


def _start(program: Program, search: Search) -> Scip:
    search.check_time()
    scip = Scip(program, search.options.tee)
    if len(program.pairs):
        scip.favour_branching()
    return scip


def take_turn(scip: Scip, search: Search, submit: Submit) -> str:
    """Run until it stops, and return its status. "infeasible" alone proves nothing."""
    search.check_time()
    before, cutoff = search.bound, search.cutoff
    scip.cut_off(cutoff)
    status = watch(scip, search, submit).status
    if status == "infeasible":  # with a cutoff and a bounded relaxation: nothing is better
        search.bound = before if cutoff == math.inf else max(before, cutoff)
    if search.contradicted:
        search.bound = before
    return status
