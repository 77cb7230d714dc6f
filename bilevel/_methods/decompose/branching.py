"""Branch on what the master's convex combinations violate, until the gap is closed."""

import heapq
import logging
import math
from itertools import count

import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.pattern import pattern_bounds
from bilevel._compile.program import Reduction
from bilevel._methods import sos1
from bilevel._methods.decompose.generation import Generation, Prices, Stalled
from bilevel._methods.decompose.split import Split
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.tree import Limit, Node, integer_branch, pair_branch

log = logging.getLogger("bilevel")


def solve(reduction: Reduction, split: Split, search: Search) -> None:
    """`split` is that of `reduction.program`."""
    try:
        _BranchAndPrice(reduction.then(lambda _: split.reduction), split, search).run()
    except Stalled:
        log.info("the master is unbounded or stalled")
    if not search.done:
        search.check_time()
        sos1.solve(reduction, search)


class _BranchAndPrice:
    def __init__(self, reduction: Reduction, split: Split, search: Search) -> None:
        self.reduction, self.program, self.search = reduction, reduction.program, search
        self.generation = Generation(split, search)
        self.master = self.generation.master
        self.lp = Lp.relaxing(self.program, simplex_dual_edge_weight_strategy=1)
        self.tried: set[bytes] = set()
        self.elsewhere = math.inf  # the least bound outside the node in hand
        self.limits: tuple[Limit, ...] = ()

    def run(self) -> None:
        search, ticket = self.search, count(0, -1)
        start = self._relax()
        heap: list[tuple[float, int, Node, Prices]] = [(start.bound, 0, (), start)]
        closed, nodes = math.inf, 0
        with self.generation.in_parallel():
            while heap and not search.done:
                _, _, node, prices = heapq.heappop(heap)
                self.elsewhere, self.limits = min(closed, heap[0][0] if heap else math.inf), ()
                if prices.bound < search.cutoff:
                    prices = self.generation.converge(node, prices, self._step)
                    nodes += 1
                if prices.bound >= search.cutoff or not self.limits:
                    closed = min(closed, prices.bound)
                else:
                    for limit in reversed(self.limits):
                        heapq.heappush(
                            heap, (prices.bound, next(ticket) - 1, (*node, limit), prices)
                        )
                search.prove(min(closed, heap[0][0] if heap else math.inf))
        log.info("branch and price: %d nodes, %d pricing rounds", nodes, self.generation.rounds)

    def _relax(self) -> Prices:
        """The LP relaxation's duals are close to the best prices, and cost one LP."""
        outcome = self.lp.solve(self.search.remaining())
        self.search.check_time()
        rows = self.master.rows
        if outcome is not Outcome.optimal:
            return Prices(
                np.zeros(len(rows)), math.inf if outcome is Outcome.infeasible else -math.inf
            )
        bound = self.lp.objective() + self.program.constant
        self.search.prove(bound)
        return Prices(self.lp.row_duals()[rows], bound)

    def _step(self, best: Prices, holds: bool) -> bool:
        self.search.prove(min(best.bound, self.elsewhere))
        z, heaviest = self.master.mixture()
        self.limits = integer_branch(self.program, z) or pair_branch(self.program, z)
        if self.master.value < self.search.objective:
            self._try_pattern(heaviest if self.limits else z)
        if not holds:
            self.limits = ()
        return bool(self.limits)

    def _try_pattern(self, z: Floats) -> None:
        """Solve the whole program with the pattern of z, and share the point with the master."""
        program, search = self.program, self.search
        lower, upper = pattern_bounds(program, z)
        key = np.packbits(upper > lower).tobytes() + lower[program.integer].tobytes()
        if key in self.tried:
            return
        self.tried.add(key)
        self.lp.set_bounds(np.arange(program.width), lower, upper)
        if self.lp.solve(search.remaining()) is not Outcome.optimal:
            return
        z = np.clip(self.lp.values(), lower, upper)
        self.master.add([(k, z[pool.columns], False) for k, pool in enumerate(self.master.pools)])
        if program.objective(z) < search.objective - 1e-3 * search.tolerance(program.objective(z)):
            _ = search.offer(self.reduction.restore(z), program, z) or search.submit(
                self.reduction, z
            )
