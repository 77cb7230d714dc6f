"""Read Pyomo's relations as rows: constraints, ranges and complementarity conditions."""

import math
import warnings
from typing import Any

import numpy as np
from pyomo.core import value
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)

from bilevel._arrays import Flags, Floats, Ints, Matrix, matrix_of
from bilevel._errors import BilevelError
from bilevel._model.extracted import Auxiliary, products_of
from bilevel._model.terms import Terms
from bilevel._problem import LEADER, Products, Sos

_AT_LEAST, _AT_MOST, _ZERO = (0.0, math.inf), (-math.inf, 0.0), (0.0, 0.0)


def relation_of(constraint: Any) -> Any:
    """The rows of a `MatrixConstraint` hold no expression."""
    if getattr(constraint, "_linear_canonical_form", False):
        return RangedExpression((constraint.lower, constraint.body, constraint.upper), False)
    return constraint.expr


class Rows:
    """Each row is its left side minus its right side, between two numbers."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms
        self.sources: list[Any] = []
        self.owners: list[int] = []
        self.sos: list[Sos] = []
        self._sides: list[tuple[float, float]] = []
        self._starts = [0]  # where each row's terms begin
        self._middles: list[int] = []  # and where those of its right side do
        self._products: list[tuple[int, int, int, float]] = []
        self._on_left: list[bool] = []  # for each product

    def constraint(self, constraint: Any, owner: int) -> None:
        relation = relation_of(constraint)
        if relation.__class__ is RangedExpression:
            self._range(constraint, owner, *relation.args)
        elif not getattr(relation, "args", None):  # Constraint.(In)feasible
            sides = (-math.inf, math.inf) if value(relation) else (1.0, 1.0)
            self._row(constraint, owner, (), (), sides)
        else:
            left, right = relation.args
            sides = _ZERO if relation.__class__ is EqualityExpression else _AT_MOST
            left, right = -math.inf if left is None else left, math.inf if right is None else right
            self._row(constraint, owner, (left,), (right,), sides)

    def _range(self, constraint: Any, owner: int, low: Any, body: Any, high: Any) -> None:
        ends = -math.inf if low is None else low, math.inf if high is None else high
        numbers = [self.terms.number(end) for end in ends]
        if numbers[0] is not None and numbers[1] is not None:
            self._row(constraint, owner, (body,), (), (numbers[0], numbers[1]))
        elif owner == LEADER:
            self._row(constraint, owner, (body,), ends[:1], _AT_LEAST)
            self._row(Auxiliary(constraint, "ub"), owner, (body,), ends[1:], _AT_MOST)
        else:  # one row must carry the dual, for which both ends move
            middle = Auxiliary(constraint, "body", owner)
            self._row(constraint, owner, (body, (middle, -1.0)), (), _ZERO)
            self._row(Auxiliary(constraint, "lb"), owner, ((middle, 1.0),), ends[:1], _AT_LEAST)
            self._row(Auxiliary(constraint, "ub"), owner, ((middle, 1.0),), ends[1:], _AT_MOST)

    def payoff(self, objective: Any) -> None:
        """One of several leaders' objectives, as the definition of a free column."""
        payoff = Auxiliary(objective, "value")
        self._row(Auxiliary(objective, "definition"), LEADER, ((payoff, 1.0),), (objective,), _ZERO)

    def complementarity(self, condition: Any) -> None:
        """As in AMPL: two inequalities, or a range or an equality against a plain expression."""
        first, second = sorted(condition._args, key=lambda side: -_limits(side))
        kinds = _limits(first), _limits(second)
        if kinds == (1, 1):
            self._exclusive(condition, "", first.args, second.args)
        elif kinds != (2, 0):
            raise BilevelError(
                f"{condition.name} must pair two inequalities, or a range or an equality with a "
                "plain expression, as in complements(x >= 0, y >= 0)."
            )
        elif first.__class__ is EqualityExpression:
            self._row(Auxiliary(condition, "row"), LEADER, first.args[:1], first.args[1:], _ZERO)
        else:  # above its lower end the expression is at most 0, and below its upper at least 0
            low, body, high = first.args
            self._exclusive(condition, "lb_", (low, body), (0.0, second), _AT_LEAST)
            self._exclusive(condition, "ub_", (body, high), (second, 0.0), _AT_LEAST)

    def _exclusive(
        self, source: Any, prefix: str, first: Any, second: Any, sides: tuple[float, float] = _ZERO
    ) -> None:
        """One of two slacks is zero. With `_AT_LEAST`, the second difference may be negative."""
        columns = []
        for k, ((less, more), limits) in enumerate([(first, _ZERO), (second, sides)], 1):
            slack = Auxiliary(source, f"{prefix}slack[{k}]", LEADER, _AT_LEAST)
            self._row(Auxiliary(slack, "definition"), LEADER, ((slack, 1.0), less), (more,), limits)
            columns.append(self.terms.column(slack))
        name = f"{source.name}.{prefix[:-1]}" if prefix else source.name
        self.sos.append(Sos(name, 1, np.array(columns, dtype=np.intp)))

    def absolute_values(self) -> None:
        """Each one's column lies above its argument and above the negative of that."""
        variables = self.terms.variables
        for size, (entries, constant) in self.terms.absolute.items():
            for role, sign in ("positive", 1.0), ("negative", -1.0):
                left = (size, 1.0), *((variables[j], -sign * weight) for j, weight in entries)
                self._row(Auxiliary(size, role), size.owner, left, (sign * constant,), _AT_LEAST)

    def _row(
        self,
        source: Any,
        owner: int,
        left: tuple[Any, ...],
        right: tuple[Any, ...],
        sides: tuple[float, float],
    ) -> None:
        """Each side is a sum of expressions and, on the left, of (variable, weight) pairs."""
        terms, constant = self.terms, 0.0
        for part in left:
            if part.__class__ is tuple:
                terms.columns.append(terms.column(part[0]))
                terms.weights.append(part[1])
            else:
                constant += terms.add(part)
        self._middles.append(len(terms.columns))
        on_left = len(terms.products)
        for part in right:
            constant += terms.add(part, -1.0)
        if terms.products:
            self._products += [(len(self.sources), *term) for term in terms.products]
            self._on_left += [k < on_left for k in range(len(terms.products))]
            terms.products = []
        low, high = sides
        self._sides.append(
            (
                low if low == -math.inf else low - constant,
                high if high == math.inf else high - constant,
            )
        )
        self._starts.append(len(terms.columns))
        self.sources.append(source)
        self.owners.append(owner)

    def arrays(self, owner_of: Ints, priced: list[int]) -> tuple[Matrix, Floats, Products]:
        """The entries, sides and products, with the side without own variables on the right."""
        m, products = len(self.sources), products_of(self._products)
        columns = np.array(self.terms.columns, dtype=np.intp)
        sign = np.where(self._reversed(columns, products, owner_of, priced), -1.0, 1.0)
        rows = np.repeat(np.arange(m), np.diff(self._starts))
        data = np.array(self.terms.weights, dtype=float) * sign[rows]
        sides = np.array(self._sides, dtype=float).reshape(m, 2)
        sides[sign < 0] = -sides[sign < 0, ::-1]
        products.weight[:] *= sign[products.row]
        return matrix_of(rows, columns, data, (m, len(owner_of))), sides, products

    def _reversed(
        self, columns: Ints, products: Products, owner_of: Ints, priced: list[int]
    ) -> Flags:
        starts, middles = np.array(self._starts), np.array(self._middles, dtype=np.intp)
        owners = np.array(self.owners, dtype=np.intp)
        seen = np.append(0, np.cumsum(owner_of[columns] == np.repeat(owners, np.diff(starts))))
        left, right = seen[middles] > seen[starts[:-1]], seen[starts[1:]] > seen[middles]
        level, on_left = owners[products.row], np.array(self._on_left, dtype=bool)
        own = (owner_of[products.left] == level) | (owner_of[products.right] == level)
        left[products.row[own & on_left]] = True
        right[products.row[own & ~on_left]] = True
        _warn_of_lost_sides([self.sources[i] for i in priced if left[i] and right[i]])
        only_right = (middles == starts[:-1]) & (starts[1:] > middles)
        flip = ~left & (right | only_right)
        flip[products.row[level == LEADER]] = False
        return flip


def _limits(side: Any) -> int:
    """How many limits one side of a complementarity condition sets."""
    if side.__class__ is EqualityExpression or side.__class__ is RangedExpression:
        return 2
    return int(side.__class__ is InequalityExpression)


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
