"""Make a follower's rows linear where a leader's binary multiplies one of its variables."""

from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from bilevel._model.levels import Levels
from bilevel._problem import LEADER


def linearize_switches(model: Any, big_m: float) -> list[Any]:
    """Replace each such product by a variable that four rows hold equal to it, in place.

    Returns the variables that lack a bound, for which `big_m` stands in.
    """
    guessed = {}
    levels = Levels(model)
    for owner, level in enumerate(levels.followers):
        block = pyo.Block(concrete=True)
        block.product, block.rows = pyo.VarList(), pyo.ConstraintList()
        for row in level.active(pyo.Constraint):
            form = generate_standard_repn(row.body)
            if form.nonlinear_expr is not None or not form.quadratic_vars:
                continue
            linear = zip(form.linear_coefs, form.linear_vars, strict=True)
            body = form.constant + sum(a * v for a, v in linear)
            for a, pair in zip(form.quadratic_coefs, form.quadratic_vars, strict=True):
                x, y = sorted(pair, key=levels.owner)
                binary = x.is_integer() and x.has_lb() and x.has_ub() and 0 <= x.lb <= x.ub <= 1
                if binary and levels.owner(x) == LEADER and levels.owner(y) == owner:
                    body += a * _product(block, x, y, big_m)
                    if not (y.has_lb() and y.has_ub()):
                        guessed[id(y)] = y
                else:
                    body += a * x * y  # for `solve` to refuse
            row.set_value((row.lb, body, row.ub))
        if len(block.product):
            level.top.add_component("_switches", block)
    return list(guessed.values())


def _product(block: Any, x: Any, y: Any, big_m: float) -> Any:
    low, high = y.lb if y.has_lb() else -big_m, y.ub if y.has_ub() else big_m
    w = block.product.add()
    for relation in low * x <= w, w <= high * x, low * (1 - x) <= y - w, y - w <= high * (1 - x):
        block.rows.add(relation)
    return w
