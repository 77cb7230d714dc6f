"""One problem from the user's units to a finished search."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Floats
from bilevel._compile.independent import pieces_of
from bilevel._compile.kkt import derive
from bilevel._compile.limits import without_implied_limits
from bilevel._compile.units import scaled
from bilevel._methods.idle import without_idle_limits
from bilevel._methods.integer.integral import hard_blocks
from bilevel._methods.reformulations.formulation import Unproven
from bilevel._options import Options
from bilevel._plan import parts, pieces
from bilevel._points.sharpen import sharpen
from bilevel._problem import LEADER, Point, Problem
from bilevel._search import Search
from bilevel._threads import run_briefly

_WARM_WORK, _WARM_RATE = 2.0, 1e-4  # for completing a warm start, and more for each nonzero


class Job:
    """Another thread may read `search` at any time. `run` raises `Stopped` if it must stop."""

    def __init__(self, problem: Problem, options: Options, started: float) -> None:
        self.stated, self._options, self._started = scaled(problem), options, started
        assert self.stated.units is not None
        self._units = self.stated.units
        self.search = Search(derive(self.stated), options, started)
        self._hard = hard_blocks(self.stated)
        block = self.search.kkt.program.pair_block
        unused = np.isin(block, self._hard) | (block < 0) & bool(len(self._hard))
        self.pairs = int((~unused).sum())

    def run(self, start: Floats | None = None) -> None:
        """`start` has values for the problem's columns, NaN where there is none."""
        whole = self.search
        if start is not None:
            self.start_from(start)
        # The user's constants may name any limit.
        if self._options.big_m is None:
            near = without_implied_limits(self.stated)
            if not len(self._hard):  # a limit without a price may yet keep integers from a gain
                near = without_idle_limits(near)
            if near is not self.stated and self._solved_without_far_limits(near):
                return
        whole.adopt(self.search)
        whole.z, self.search = None, whole
        _solve(whole)

    def start_from(self, values: Floats) -> None:
        """Offer the best outcome of the decision in `values`, however the followers' are set."""
        problem, search, values = self.stated, self.search, values / self._units.column
        values = np.where(problem.integer, np.round(values), values)
        values = np.clip(values, problem.lower, problem.upper)
        held = (problem.owner == LEADER) & (problem.dual_of < 0) & ~np.isnan(values)
        factors = np.append(problem.products.left, problem.products.right)
        held &= problem.parameters | problem.integer | np.isin(np.arange(len(held)), factors)
        if held.any():
            lower, upper = (np.where(held, values, side) for side in (problem.lower, problem.upper))
            options = Options(rel_gap=0.0, threads=self._options.threads)
            rest = Job(replace(problem, lower=lower, upper=upper), options, self._started)
            with effort.uninterrupted():
                run_briefly(rest.run, _WARM_WORK + _WARM_RATE * problem.matrix.nnz)
            with effort.uninterrupted():
                if rest.search.point is not None and search.offer(rest.search.point):
                    search.suggest(rest.search.point.values)
        if search.point is None:
            search.note("warmstart: the loaded values lead to no feasible point, and were not used")

    def _solved_without_far_limits(self, near: Problem) -> bool:
        search = Search(derive(near), self._options, self._started, self.stated)
        search.adopt(self.search)
        search.z, search.guesses = None, self.search.guesses
        self.search = search
        try:
            with suppress(Unproven):  # the far limits may be the only bounds
                _solve(search)
                return search.done and not search.unbounded
            return False
        finally:
            if search.unbounded:  # which says nothing of the problem as it was stated
                search.unbounded, search.bound = False, -math.inf

    @property
    def point(self) -> Point | None:
        """The best verified point, in the user's units."""
        if (point := self.search.point) is None:
            return None
        return Point(point.values * self._units.column, point.duals * self._units.dual)


def _solve(search: Search) -> None:
    if parts.on_pairs(search.options) and (found := pieces_of(search.problem)):
        pieces.solve(found, search)
    else:
        parts.solve(search)
        sharpen(search)
