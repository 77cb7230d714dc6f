"""Collect the linear and bilinear terms of Pyomo expressions."""

from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import value
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn


class NonlinearError(Exception):
    """An expression is more than linear terms and products of two variables."""


class Terms:
    """Terms of one expression after another, on columns numbered as variables are met."""

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.columns: list[int] = []
        self.weights: list[float] = []
        self.products: list[tuple[int, int, float]] = []
        self._numbers: dict[int, int] = {}

    def column(self, variable: Any) -> int:
        number = self._numbers.setdefault(id(variable), len(self.variables))
        if number == len(self.variables):
            self.variables.append(variable)
        return number

    def add(self, expression: Any, factor: float = 1.0) -> float:
        """Append the terms of `factor * expression` and return its constant."""
        kind = expression.__class__
        if kind is LinearExpression or kind is SumExpression:
            return self._add_sum(expression.args, factor)
        if kind in native_numeric_types:
            return float(factor * expression)
        if kind is MonomialTermExpression or kind is VarData:
            return self._add_sum((expression,), factor)
        if kind is NegationExpression:
            return self.add(expression.args[0], -factor)
        if kind is ProductExpression:
            return self._add_product(expression, factor)
        if not expression.is_potentially_variable():
            return float(factor * value(expression))
        if expression.is_variable_type():
            return self._add_sum((MonomialTermExpression((1, expression)),), factor)
        if expression.is_named_expression_type() and expression.expr is not None:
            return self.add(expression.expr, factor)
        return self._add_any(expression, factor)

    def _add_product(self, product: Any, factor: float) -> float:
        left, right = product.args
        if left.__class__ in native_numeric_types:
            return self.add(right, factor * left) if left else 0.0
        start, known = len(self.columns), len(self.products)
        a = self.add(left)
        middle = len(self.columns)
        b = self.add(right)
        terms = list(zip(self.columns[start:], self.weights[start:], strict=True))
        del self.columns[start:], self.weights[start:]
        if len(self.products) > known:  # a factor is quadratic itself
            del self.products[known:]
            return self._add_any(product, factor)
        first, second = terms[: middle - start], terms[middle - start :]
        for side, constant in (first, b), (second, a):
            if constant != 0:
                self.columns += [column for column, _ in side]
                self.weights += [factor * constant * weight for _, weight in side]
        self.products += [(i, j, factor * u * v) for i, u in first for j, v in second if u * v != 0]
        return factor * a * b

    def _add_sum(self, terms: Any, factor: float) -> float:
        """The common case, in a loop that is several times quicker than a general walker."""
        constant = 0.0
        numbers, columns, weights = self._numbers, self.columns, self.weights
        for term in terms:
            if term.__class__ is MonomialTermExpression:
                weight, variable = term.args
                if weight.__class__ not in native_numeric_types:
                    weight = value(weight)
                weight *= factor
            elif term.__class__ is VarData:
                weight, variable = factor, term
            else:
                constant += self.add(term, factor)
                continue
            if variable.fixed:
                constant += weight * value(variable)
                continue
            number = numbers.get(id(variable))
            columns.append(self.column(variable) if number is None else number)
            weights.append(weight)
        return constant

    def _add_any(self, expression: Any, factor: float) -> float:
        form = generate_standard_repn(expression, quadratic=True)
        if form.nonlinear_expr is not None:
            raise NonlinearError(str(form.nonlinear_expr))
        self.columns.extend(map(self.column, form.linear_vars))
        self.weights.extend(factor * weight for weight in form.linear_coefs)
        for (left, right), weight in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            if weight != 0:
                self.products.append((self.column(left), self.column(right), factor * weight))
        return float(factor * form.constant)
