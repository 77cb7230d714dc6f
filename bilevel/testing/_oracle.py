"""The exact answer to a small bilevel problem."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, Literal

from bilevel.testing._exact.cells import Cells
from bilevel.testing._exact.enumeration import Budget
from bilevel.testing._exact.quadratic import Unbounded
from bilevel.testing._problem import Problem


@dataclass(frozen=True)
class Answer:
    """The exact answer. Only an optimal one has an objective and values (by variable name).

    If the objective is not `attained`, points come arbitrarily close to it, and `values` is one
    that differs from their limit by about 1e-40.
    """

    status: Literal["optimal", "infeasible", "unbounded"]
    objective: Fraction | None = None
    values: dict[str, Fraction] = field(default_factory=dict)
    attained: bool = field(default=True, kw_only=True)

    def __str__(self) -> str:
        if self.objective is None:
            return self.status
        point = ", ".join(f"{name} = {float(v):.10g}" for name, v in self.values.items())
        where = "at" if self.attained else "not attained, but approached at"
        return f"optimal, objective {float(self.objective):.10g} {where} {point}"


def oracle(
    problem: Problem | Any, *, max_nodes: int = 200_000, pessimistic: bool = False
) -> Answer:
    """The exact optimum of a `Problem` or of a small Pyomo bilevel model.

    With `pessimistic`, the leader gets the worst optimal reply and prices, and its limits must
    hold for all of them. A decision whose worst case has no limit is infeasible.

    The work grows exponentially with the followers' inequalities and integers; a problem that
    needs more than `max_nodes` steps is refused.
    """
    if not isinstance(problem, Problem):
        problem = Problem.from_model(problem)
    try:
        found = Cells(problem, pessimistic, Budget(max_nodes)).run()
    except Unbounded:
        return Answer("unbounded")
    if found is None:
        return Answer("infeasible")
    value, attained, point = found
    values = {v.name: point[v.name] for level in problem.levels for v in level.variables}
    return Answer("optimal", problem.leader.sign * value, values, attained=attained)
