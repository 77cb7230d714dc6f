"""Local search: let the followers reply to a decision, climb from there, change it and repeat."""

import math

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Floats
from bilevel._points.climb import Climber
from bilevel._points.decisions import Decisions
from bilevel._points.reply import Replies
from bilevel._program import Reduction
from bilevel._search import Search

_OPENING = 0.02  # work
_FEW_VALUES = 16  # an integer with more is climbed like a continuous variable, then rounded


class LocalSearch:
    """`reduction` restores points whose first columns are the KKT system's."""

    def __init__(self, reduction: Reduction, search: Search) -> None:
        self._reduction, self._count = reduction, len(search.problem.cost)
        self._replies, self._decisions = Replies(search.kkt), Decisions(search.kkt)
        program = reduction.program
        linking = np.isin(reduction.columns, self._decisions.linking)
        few = program.upper - program.lower <= _FEW_VALUES
        self._climber = Climber(program, program.integer & linking & few)
        self._plain = self._decisions.plain()
        self._tried: set[bytes] = set()
        self._current: Floats | None = None  # the decision that is changed next
        self._value = math.inf

    def start(self, search: Search) -> None:
        """Try the plain decisions; on a large problem, only until one gives a point."""
        enough = effort.meter().work + _OPENING
        for values in self._plain:
            self.attempt(values, search)
            if search.point is not None and effort.meter().work > enough:
                break

    def run(self, search: Search) -> None:
        """Go on until stopped, unless there is nothing to change."""
        for values in self._plain:
            self.attempt(values, search)
        decisions, known, turn = self._decisions, math.inf, 0
        while len(decisions.linking):
            effort.spend(2e-4)
            turn += 1
            if search.objective < known and search.point is not None:
                if search.objective < self._value and search.z is not None:  # another part's
                    self._keep(self._climber.climb(self._reduction.project(search.z), True), search)
                self._current, self._value = search.point.values, search.objective
                known = search.objective
            if search.guesses and turn % 2:
                self.attempt(decisions.fitted(search.guesses.pop()), search)
            else:
                values = np.zeros(self._count) if self._current is None else self._current
                self.attempt(decisions.changed(values), search)

    def attempt(self, values: Floats, search: Search) -> None:
        """Climb from the followers' reply to these values of the problem's columns."""
        key = values[self._decisions.linking].tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        if (reply := self._replies.to(values)) is None:
            return
        z = self._reduction.project(reply)
        for by_prices in True, False:
            if self._keep(self._climber.climb(z, by_prices, self._value), search):
                break

    def _keep(self, z: Floats | None, search: Search) -> bool:
        if z is None:
            return False
        value = self._reduction.program.objective(z)
        if value < search.objective - 1e-3 * search.tolerance(value):
            rejection = search.rejection  # a guess may well fail, which is no news to the user
            verified = search.accept(self._reduction, z) or search.submit(self._reduction, z)
            search.rejection = rejection
            if not verified:
                return False
        if value <= self._value + 1e-9 * abs(value):
            self._current, self._value = self._reduction.restore(z)[: self._count], value
        return True


def first_point(reduction: Reduction, search: Search) -> None:
    LocalSearch(reduction, search).start(search)
