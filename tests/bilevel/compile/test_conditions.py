"""The derived conditions against SymPy's derivatives and the oracle's points."""

from dataclasses import replace

import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel._compile.kkt import derive
from bilevel._compile.linearise import linearise
from bilevel._model.extract import extract
from bilevel._solvers.highs import Lp, Outcome
from bilevel.testing import Problem, oracle, problems
from tests.bilevel.support import close, examples


def symbolic(terms, symbols):
    return sympy.Add(
        *(sympy.Mul(sympy.Rational(a), *map(symbols.get, k)) for k, a in terms.items())
    )


def conditions(follower, symbols):
    """Each condition's name and its g, from the problem's own data."""
    for v in follower.variables:
        if v.lower is not None and v.lower == v.upper:
            yield f"{v.name}.fixed", symbols[v.name] - v.lower
            continue
        if v.lower is not None:
            yield f"{v.name}.lb", symbols[v.name] - v.lower
        if v.upper is not None:
            yield f"{v.name}.ub", v.upper - symbols[v.name]
    for row in follower.rows:
        body = symbolic(row.terms, symbols)
        ranged = None not in (row.lower, row.upper) and row.lower != row.upper
        if row.lower is not None:
            yield row.name + ".lb" * ranged, body - row.lower
        if row.upper is not None and row.lower != row.upper:
            yield row.name + ".ub" * ranged, row.upper - body


@examples(20)
@given(problems())
def test_stationarity_is_the_derivative_of_the_lagrangian(problem):
    model = problem.model()
    system = bilevel.kkt(model)
    symbols = system.variables
    for follower in Problem.from_model(model).followers:
        lagrangian = follower.sign * symbolic(follower.objective, symbols) - sum(
            system.multipliers[name] * g for name, g in conditions(follower, symbols)
        )
        for v in follower.variables:
            expected = sympy.diff(lagrangian, symbols[v.name]).expand().as_coefficients_dict()
            found = system.stationarity[v.name].expand().as_coefficients_dict()
            for term in {*expected, *found}:
                assert float(found[term]) == pytest.approx(float(expected[term]), rel=1e-9, abs=0)


with_products = problems(without=["bad_scaling", "integer_leader"]).filter(
    lambda problem: any(len(key) > 1 for key in problem.leader.objective)
)


@examples(25)
@given(with_products, st.randoms(use_true_random=True))
def test_the_linearised_objective_equals_the_products_at_kkt_points(problem, random):
    """The points come from random costs, so they are not the leader's optimum."""
    model = replace(problem, leader=replace(problem.leader, rows=())).model()
    exact = Problem.from_model(model)
    names = [v.name for level in exact.levels for v in level.variables]
    costs = {(name,): random.randint(-3, 3) for name in names if name not in exact.duals}
    point = oracle(replace(exact, leader=replace(exact.leader, objective=costs))).values

    kkt = derive(extract(model).problem)
    program = linearise(kkt)
    assert not len(program.products)
    if not point:
        return
    # Complete the point with multipliers: any that are zero where the slack is not.
    lower, upper = program.lower.copy(), program.upper.copy()
    n = len(kkt.problem.names)
    lower[:n] = upper[:n] = [float(point[name]) for name in kkt.problem.names]
    loose = kkt.conditions.matrix @ lower[:n] - kkt.conditions.rhs > 1e-9
    upper[kkt.multipliers[loose]] = 0
    written = symbolic(exact.leader.objective, {k: sympy.Rational(v) for k, v in point.items()})
    for direction in 1, -1:
        lp = Lp.relaxing(replace(program, lower=lower, upper=upper, cost=direction * program.cost))
        assert lp.solve() is Outcome.optimal
        assert exact.leader.sign * program.objective(lp.values()) == close(written)
