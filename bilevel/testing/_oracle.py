"""Solve a small bilevel problem by enumerating active sets in exact arithmetic.

Nothing here comes from the compiler, and products are never linearised: the leader's objective
is minimised as written over each set of points that share an active set.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from math import ceil, floor
from typing import Any, Literal

from bilevel._errors import BilevelError
from bilevel.testing._parts import Row, Terms, rows_and_bounds
from bilevel.testing._polyhedron import Polyhedron, Polynomial
from bilevel.testing._problem import Problem
from bilevel.testing._quadratic import Unbounded, minimize_quadratic


@dataclass(frozen=True)
class Answer:
    """The exact answer. Only an optimal one has an objective and values (by variable name)."""

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: Fraction | None = None
    values: dict[str, Fraction] = field(default_factory=dict)

    def __str__(self) -> str:
        if self.objective is None:
            return self.status
        point = ", ".join(f"{name} = {float(v):.10g}" for name, v in self.values.items())
        return f"optimal, objective {float(self.objective):.10g} at {point}"


def oracle(problem: Problem | Any, *, max_nodes: int = 200_000) -> Answer:
    """The exact optimistic optimum of a `Problem` or of a small Pyomo bilevel model.

    The work grows exponentially with the followers' inequalities; a problem that needs more
    than `max_nodes` steps is refused.
    """
    if not isinstance(problem, Problem):
        problem = Problem.from_model(problem)
    search = _Search(problem, max_nodes)
    try:
        search.run()
    except Unbounded:
        return Answer("unbounded")
    if search.best is None:
        return Answer("infeasible")
    value, point = search.best
    values = {name: point.value(v) for name, v in search.index.items()}
    return Answer("optimal", problem.leader.sign * value, values)


def _sides(row: Row) -> Iterator[tuple[int, Terms, bool]]:
    """A row as (sign, terms, equal): `terms` is `sign * (body - side)`, and is >= 0 or == 0."""
    equal = row.lower == row.upper
    for sign, side in ((1, row.lower), (-1, None if equal else row.upper)):
        if side is not None:
            terms = {key: a if sign > 0 else -a for key, a in row.terms.items()}
            terms[()] = terms.get((), 0) - sign * side
            yield sign, terms, equal


class _Search:
    def __init__(self, problem: Problem, max_nodes: int) -> None:
        self.problem = problem
        self.nodes_left = max_nodes
        variables = [v for level in problem.levels for v in level.variables]
        self.index = {v.name: i for i, v in enumerate(variables)}
        self.integers = {self.index[v.name]: v.name for v in variables if v.integer}
        leader = problem.leader
        self.objective = {k: leader.sign * a for k, a in self._numbered(leader.objective).items()}
        self.best: tuple[Fraction, Polyhedron] | None = None

    def _numbered(self, terms: Terms) -> dict[tuple[int, ...], Fraction]:
        return {tuple(self.index[name] for name in key): a for key, a in terms.items()}

    def run(self) -> None:
        problem = self.problem
        sides = [
            (follower, row.name, *side)
            for follower in problem.followers
            for row in rows_and_bounds(follower)
            for side in _sides(row)
        ]
        equalities = sum(side[-1] for side in sides)
        region = Polyhedron(len(self.index) + equalities, len(sides) - equalities)
        free, signed = iter(region.columns[len(self.index) :]), iter(region.slacks())

        # A follower is optimal where its cost gradient is a combination of its active rows.
        owner = {v.name: f for f in problem.followers for v in f.variables}
        gradient: dict[str, dict[tuple[int, ...], Fraction]] = defaultdict(dict)
        price: dict[str, dict[tuple[int, ...], int]] = defaultdict(dict)
        for follower in problem.followers:
            for key, a in follower.objective.items():
                for name in key:
                    if owner.get(name) is follower:
                        rest = tuple(self.index[other] for other in key if other != name)
                        gradient[name][rest] = follower.sign * a
        pairs = []
        for follower, row_name, sign, terms, equal in sides:
            multiplier = next(free if equal else signed)
            slack = region.require(self._numbered(terms), equal=equal)
            if slack is None:
                return
            if not equal:
                pairs.append((multiplier, slack))
            price[row_name][multiplier,] = follower.sign * sign
            for key, a in terms.items():
                if key and owner.get(key[0]) is follower:
                    gradient[key[0]][multiplier,] = -a
        equations: list[Polynomial] = list(gradient.values())
        equations += [{**price[row], (self.index[v],): -1} for v, row in problem.duals.items()]
        if any(region.require(equation, equal=True) is None for equation in equations):
            return
        rows = [
            (row.name, self._numbered(terms), equal)
            for row in rows_and_bounds(problem.leader)
            for _, terms, equal in _sides(row)
        ]
        try:
            for start in self._special_ordered(region, problem.sos):
                self._visit(start, pairs, rows, self.objective)
        except RecursionError:
            raise self._too_large() from None

    def _special_ordered(
        self, region: Polyhedron, sets: Sequence[tuple[int, tuple[str, ...]]]
    ) -> Iterator[Polyhedron]:
        if not sets:
            yield region
            return
        width, members = sets[0]
        for first in range(max(len(members) - width, 0) + 1):
            part = region.copy()
            zeros = members[:first] + members[first + width :]
            if all(part.require({(self.index[v],): 1}, equal=True) is not None for v in zeros):
                yield from self._special_ordered(part, sets[1:])

    def _too_large(self) -> BilevelError:
        return BilevelError(
            "The problem is too large for the oracle, which enumerates active sets. Use fewer "
            "follower rows, bound the integer variables or raise max_nodes."
        )

    def _tick(self) -> None:
        self.nodes_left -= 1
        if self.nodes_left < 0:
            raise self._too_large()

    def _visit(
        self,
        region: Polyhedron,
        pairs: list[tuple[int, int]],
        rows: list[tuple[str, Any, bool]],
        objective: Polynomial | None,
    ) -> None:
        """Search a region. `pairs` are undecided and `rows` not yet imposed. Without an
        objective, the region is known to be unbounded if it holds an integer point."""
        self._tick()
        curved = []
        for name, terms, equal in rows:
            if any(len(key) > 1 for key in terms) and region.restrict(terms)[1]:
                curved.append((name, terms, equal))
            elif region.require(terms, equal=equal) is None:
                return
        cost, products = region.restrict(objective or {})
        value = None if products else region.minimize(cost)
        if objective is not None and value is not None and self.best and value >= self.best[0]:
            return

        violated = [p for p in pairs if not (region.is_zero(p[0]) or region.is_zero(p[1]))]
        if violated or (pairs and (value is None or curved)):
            multiplier, slack = chosen = (violated or pairs)[0]
            rest = [pair for pair in pairs if pair != chosen]
            inactive = region.copy()
            if inactive.fix(multiplier):
                self._visit(inactive, rest, curved, objective)
            if region.fix(slack) and region.can_be_positive(multiplier):
                self._visit(region, rest, curved, objective)
        elif products or curved:
            self._visit_curved(region, curved, objective)
        elif value is None:
            self._visit(region, [], [], None)
        elif fractional := [v for v in self.integers if region.value(v).denominator > 1]:
            v = fractional[0]
            below = floor(region.value(v))
            cuts: list[Polynomial] = [{(): below, (v,): -1}, {(): -below - 1, (v,): 1}]
            for cut in cuts if below >= 0 else reversed(cuts):  # towards zero first
                part = region.copy()
                if part.require(cut) is not None:
                    self._visit(part, pairs, [], objective)
        elif objective is None:
            raise Unbounded
        else:
            self.best = value, region

    def _visit_curved(
        self, region: Polyhedron, rows: list[tuple[str, Any, bool]], objective: Polynomial | None
    ) -> None:
        """Search one active set on which some products remain."""
        if tight := [v for v in region.slacks() if not region.can_be_positive(v)]:
            for v in tight:
                region.fix(v)
            return self._visit(region, [], rows, objective)
        for v, name in self.integers.items():
            if any(region.affine(v)[2:]):
                low, high = region.minimize(region.affine(v)), region.maximize(region.affine(v))
                if low is None or high is None:
                    raise BilevelError(f"The oracle needs bounds on the integer variable {name}.")
                for k in range(ceil(low), floor(high) + 1):
                    part = region.copy()
                    part.require({(): -k, (v,): 1}, equal=True)
                    self._visit(part, [], rows, objective)
                return None
            if region.value(v).denominator > 1:
                return None
        if rows:
            raise BilevelError(
                f"The oracle cannot solve this problem exactly: the products in row {rows[0][0]} "
                "stay nonlinear on an active set, so the optimum may be irrational."
            )
        found = minimize_quadratic(region, objective or {}, self._tick)
        if self.best is None or found[0] < self.best[0]:
            self.best = found
        return None
