"""Read a Pyomo model into a `Problem`, and load a point back."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.core import Constraint, SOSConstraint, Var, value
from pyomo.core.expr.relational_expr import EqualityExpression, RangedExpression

from bilevel._arrays import Floats, Ints, Names, matrix_of
from bilevel._errors import BilevelError
from bilevel._model.checks import check
from bilevel._model.components import Dual, IndexedDual
from bilevel._model.levels import Level, Levels
from bilevel._model.numbers import with_infinities, without_noise
from bilevel._model.terms import NonlinearError, Terms
from bilevel._problem import LEADER, OBJECTIVE, Problem, Products, Sos

_UNREADABLE = (NonlinearError, ValueError, ArithmeticError, TypeError, RecursionError)


@dataclass(frozen=True, eq=False)
class Extracted:
    """A problem, with the Pyomo variable of each column and the constraint of each row."""

    problem: Problem
    variables: list[Any]
    constraints: list[Any]

    def load(self, values: Floats) -> None:
        for variable, number in zip(self.variables, values.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(number + 0.0, skip_validation=True)  # + 0.0 clears -0.0


def extract(model: Any) -> Extracted:
    """The model as sparse arrays, at the current values of its parameters."""
    extracted = as_written(model)
    check(extracted.problem)
    return replace(extracted, problem=without_noise(extracted.problem))


def as_written(model: Any) -> Extracted:
    """Unchecked, and with every entry however small."""
    with PauseGC():
        extracted = _Reader(Levels(model)).read()
    return replace(extracted, problem=with_infinities(extracted.problem))


@contextmanager
def _naming(component: Any) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise _refusal(component, error) from None


def _refusal(component: Any, error: Exception) -> BilevelError:
    if isinstance(error, BilevelError):
        return error
    if isinstance(error, NonlinearError):
        return BilevelError(
            f"{component.name} is nonlinear: {str(error)[:200]}. A follower must be linear in "
            "its own variables, and the leader may only multiply two variables."
        )
    if isinstance(error, RecursionError):
        return BilevelError(f"{component.name} is nested too deeply. Give its parts variables.")
    return BilevelError(
        f"{component.name} cannot be evaluated: {error}. Give every parameter and fixed "
        "variable in it a finite value."
    )


class _Reader:
    def __init__(self, levels: Levels) -> None:
        self.levels = levels
        self.terms = Terms()
        self.constraints: list[Any] = []
        self.row_owner: list[int] = []
        self.row_bounds: list[tuple[float, float]] = []
        self.starts = [0]  # where each row's terms begin
        self.middles: list[int] = []  # and where those of its right side do
        self.products: list[tuple[Any, ...]] = []  # row, left, right, weight

    def read(self) -> Extracted:
        levels, terms = self.levels, self.terms
        for owner, level in [*enumerate(levels.followers), (LEADER, levels.leader)]:
            self._read_rows(level, owner)
        entries = self.starts[-1]
        goals = [level.objective(f"Follower {level.top.name}") for level in levels.followers]
        goal = levels.leader.objective("The leader")
        follower_terms = [self._read_objective(objective) for objective in goals]
        columns, weights, products, constant = self._read_objective(goal)
        self.products += [(OBJECTIVE, *product) for product in products]
        sos = tuple(self._read_sos())
        duals = self._read_duals()

        variables, constraints = terms.variables, self.constraints
        m, n = len(constraints), len(variables)
        owner_of = np.array([levels.owner(variable) for variable in variables], dtype=np.intp)
        dual_of = np.full(n, -1)
        dual_of[list(duals)] = list(duals.values())
        sign = self._orientation(owner_of, sorted(set(duals.values())))
        rows = np.repeat(np.arange(m), np.diff(self.starts))
        data = np.array(terms.weights[:entries], dtype=float) * sign[rows]
        sides = np.array(self.row_bounds, dtype=float).reshape(m, 2)
        sides[sign < 0] = -sides[sign < 0, ::-1]
        lower, upper, integer = _domains(variables)
        follower_cost, cost_matrix = self._follower_costs(goals, follower_terms, owner_of)
        table = np.array(self.products, dtype=float).reshape(-1, 4)
        where, left, right = table[:, :3].T.astype(np.intp)
        problem = Problem(
            names=Names(n, lambda j: variables[j].name),
            lower=lower,
            upper=upper,
            integer=integer,
            owner=owner_of,
            dual_of=dual_of,
            row_names=Names(m, lambda i: constraints[i].name),
            matrix=matrix_of(rows, terms.columns[:entries], data, (m, n)),
            row_lower=sides[:, 0].copy(),
            row_upper=sides[:, 1].copy(),
            row_owner=np.array(self.row_owner, dtype=np.intp),
            sense=int(goal.sense),
            cost=np.bincount(columns, weights, minlength=n).astype(float),
            constant=constant,
            products=Products(where, left, right, table[:, 3]),
            sos=sos,
            follower_names=[level.top.name for level in levels.followers],
            follower_sense=np.array([int(each.sense) for each in goals], dtype=np.intp),
            follower_cost=follower_cost,
            cost_matrix=cost_matrix,
        )
        return Extracted(problem, variables, constraints)

    def _read_rows(self, level: Level, owner: int) -> None:
        terms = self.terms
        for constraint in level.active(Constraint):
            try:
                self.row_bounds.append(self._read_relation(constraint))
            except _UNREADABLE as error:
                raise _refusal(constraint, error) from None
            if terms.products:
                self.products += [(len(self.constraints), *term) for term in terms.products]
                terms.products = []
            self.starts.append(len(terms.columns))
            self.constraints.append(constraint)
            self.row_owner.append(owner)

    def _read_relation(self, constraint: Any) -> tuple[float, float]:
        """Add the terms of left side minus right side, and return their bounds."""
        terms, relation = self.terms, constraint.expr
        if not hasattr(relation, "args") or not relation.args:  # Constraint.(In)feasible
            self.middles.append(len(terms.columns))
            return (-math.inf, math.inf) if value(relation) else (1.0, 1.0)
        if relation.__class__ is RangedExpression:
            low, body, high = relation.args
            constant = terms.add(body)
            self.middles.append(len(terms.columns))
            products = len(terms.products)
            sides = (
                -math.inf if low is None else terms.add(low),
                math.inf if high is None else terms.add(high),
            )
            if len(terms.columns) > self.middles[-1] or len(terms.products) > products:
                raise BilevelError(
                    f"{constraint.name} is a range with a variable in an end. "
                    "Write it as two constraints."
                )
            return sides[0] - constant, sides[1] - constant
        left, right = relation.args
        constant = -math.inf if left is None else terms.add(left)
        self.middles.append(len(terms.columns))
        constant += -math.inf if right is None else terms.add(right, -1.0)
        return -constant if relation.__class__ is EqualityExpression else -math.inf, -constant

    def _orientation(self, owner_of: Ints, priced: list[int]) -> Floats:
        """-1 for the rows to negate, so that a side without own variables is the right one."""
        columns = np.array(self.terms.columns[: self.starts[-1]], dtype=np.intp)
        starts, middles = np.array(self.starts), np.array(self.middles, dtype=np.intp)
        own = owner_of[columns] == np.repeat(self.row_owner, np.diff(starts))
        seen = np.append(0, np.cumsum(own))
        left, right = seen[middles] > seen[starts[:-1]], seen[starts[1:]] > seen[middles]
        _warn_of_lost_sides([self.constraints[i] for i in priced if left[i] and right[i]])
        flip = ~left & (right | ((middles == starts[:-1]) & (starts[1:] > middles)))
        flip[[row for row, *_ in self.products if row != OBJECTIVE]] = False
        return np.where(flip, -1.0, 1.0)

    def _read_objective(self, objective: Any) -> tuple[Ints, Floats, list[Any], float]:
        terms = self.terms
        start = len(terms.columns)
        with _naming(objective):
            constant = terms.add(objective)
        products, terms.products = terms.products, []
        weights = np.array(terms.weights[start:], dtype=float)
        if not np.isfinite([constant, weights.sum(), sum(term[2] for term in products)]).all():
            raise BilevelError(f"{objective.name} holds a NaN or an infinity. Check its data.")
        return np.array(terms.columns[start:], dtype=np.intp), weights, products, constant

    def _follower_costs(self, goals: list[Any], read: list[Any], owner_of: Ints) -> tuple[Any, Any]:
        """Terms without a variable of the follower are constants to it, and are dropped."""
        n = len(owner_of)
        cost = np.zeros(n)
        entries = []
        for owner, (columns, weights, products, _) in enumerate(read):
            own = owner_of[columns] == owner
            np.add.at(cost, columns[own], weights[own])
            for left, right, weight in products:
                if owner_of[left] == owner_of[right] == owner:
                    names = " * ".join(self.terms.variables[j].name for j in (left, right))
                    raise _refusal(goals[owner], NonlinearError(names))
                if owner_of[left] == owner:
                    entries.append((left, right, weight))
                elif owner_of[right] == owner:
                    entries.append((right, left, weight))
        table = np.array(entries, dtype=float).reshape(-1, 3)
        return cost, matrix_of(table[:, 0], table[:, 1], table[:, 2], (n, n))

    def _read_sos(self) -> Iterator[Sos]:
        for level in self.levels.followers:
            for sos in level.active(SOSConstraint):
                raise BilevelError(
                    f"{sos.name} is an SOS constraint in follower {level.top.name}, which must "
                    "be a linear program. Move it to the leader."
                )
        for sos in self.levels.leader.active(SOSConstraint):
            members = sorted(sos.get_items(), key=lambda item: value(item[1]))
            columns = [self.terms.column(variable) for variable, _ in members]
            yield Sos(sos.name, sos.level, np.array(columns, dtype=np.intp))

    def _read_duals(self) -> dict[int, int]:
        """The row of each dual's column. Unused duals get a column too, to be loaded."""
        rows = {id(row): i for i, row in enumerate(self.constraints)}
        used = {id(variable): variable for variable in self.terms.variables}
        declared = {id(v.parent_component()): v.parent_component() for v in used.values()}
        for level in [self.levels.leader, *self.levels.followers]:
            for block in level.blocks:
                declared |= {id(c): c for c in block.component_objects(Var, descend_into=False)}
        found = {}
        for dual in (each for each in declared.values() if isinstance(each, Dual)):
            if isinstance(dual, IndexedDual):
                dual._follow()
            for index, variable in dual.items():
                constraint = dual._row(index)
                row = rows.get(id(constraint))
                if row is not None and self.row_owner[row] != LEADER:
                    found[self.terms.column(variable)] = row
                elif row is not None:
                    raise BilevelError(
                        f"{variable.name} is the dual of {constraint.name}, which is not in a "
                        "follower. Declare that constraint inside a Follower."
                    )
                elif id(variable) in used:
                    raise BilevelError(
                        f"{variable.name} is the dual of a constraint that is skipped, "
                        "deactivated or not in this model. Activate it, or drop the term."
                    )
        return found


def _domains(variables: list[Any]) -> tuple[Floats, Floats, Any]:
    bounds, integer = [], []
    kinds: dict[int, bool] = {}
    for variable in variables:
        try:
            low, high = (value(variable),) * 2 if variable.fixed else variable.bounds
        except (ValueError, ArithmeticError, TypeError) as error:
            raise _refusal(variable, error) from None
        bounds.append((-math.inf if low is None else low, math.inf if high is None else high))
        domain = id(variable.domain)
        if domain not in kinds:
            kinds[domain] = variable.is_integer()
            if not kinds[domain] and not variable.is_continuous():
                raise BilevelError(
                    f"{variable.name} has the domain {variable.domain}, which is neither an "
                    "interval nor a range of integers. Model it with binary variables."
                )
        integer.append(kinds[domain] and not variable.fixed)
    table = np.array(bounds, dtype=float).reshape(-1, 2)
    return table[:, 0].copy(), table[:, 1].copy(), np.array(integer, dtype=bool)


def _warn_of_lost_sides(constraints: list[Any]) -> None:
    """Pyomo stores `a >= b` as `b <= a`, and Python swaps `a == b` if b's type derives from
    a's. With own variables on both sides, nothing then tells which was written on the right."""
    for constraint in constraints:
        left, right = map(type, constraint.expr.args)
        if not constraint.equality or (left is not right and issubclass(left, right)):
            warnings.warn(
                f"{constraint.name} has variables of its follower on both sides, so the sign of "
                f"its dual follows the stored form {str(constraint.expr)[:200]}. To choose the "
                "sign, move them all to the left.",
                stacklevel=2,
            )
            return
