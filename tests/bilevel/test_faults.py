"""Models with ordinary habits that once got a wrong answer. Each says how its optimum is known."""

import runpy
from itertools import product
from pathlib import Path

import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.support import METHODS

OPTIMA = {
    "false_infeasible": -10.5,
    "false_tie": 5,
    "idle_bound_1e8": 1038.5343,
    "idle_bound_with_product": 474732.58,
    "kilowatts": 145510,
    "rare_scenario": 5,
    "switch_leak": 367.5,
    "watts": 35345.62,
    "whole_cents": 6.192143,
}
WITH_PRODUCTS = "idle_bound_with_product", "kilowatts", "watts"


def build(name, **settings):
    return runpy.run_path(Path(__file__).parent / "faults" / f"{name}.py")["build"](**settings)


def assert_optimum(m, optimum, **options):
    result = bilevel.solve(m, time_limit=30, **options)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=1e-4))


@pytest.mark.parametrize(
    ("name", "method"),
    [
        (name, method)
        for name, method in product(OPTIMA, METHODS)
        if name not in WITH_PRODUCTS or method not in ("decompose", "bigm")  # which refuse them
    ],
)
def test_the_optimum(name, method):
    assert_optimum(build(name), OPTIMA[name], method=method)


@pytest.mark.parametrize(("w", "d"), product([1e-2, 1e-3, 1e-4, 1e-5], [1e-3, 0.1, 10]))
def test_a_rare_scenario_keeps_its_costs(w, d):
    assert_optimum(build("false_infeasible", w=w, d=d, n=4), -10.5)
    assert_optimum(build("rare_scenario", w=w, d=d), 5)


@pytest.mark.parametrize("constant", [1e6, 1e7, 1e9, 1e12])
def test_a_switch_does_not_leak(constant):
    m = build("switch_leak", M=constant)
    assert_optimum(m, 367.5)
    assert m.u.value == 1


@pytest.mark.parametrize("solver", ["gurobi", "cplex", "xpress"])
def test_a_switch_does_not_leak_on_another_solver(solver):
    pytest.importorskip({"gurobi": "gurobipy"}.get(solver, solver))
    assert_optimum(build("switch_leak"), 367.5, solver=solver)


@pytest.mark.parametrize("limit", [1e7, 1e9])
@pytest.mark.parametrize("whose", ["leader", "follower"])
def test_a_large_limit_that_binds_is_kept(whose, limit):
    m = build("false_tie")
    if whose == "leader":
        m.bulk = bulk = pyo.Var(bounds=(0, limit))
    else:
        m.f.bulk = bulk = pyo.Var(bounds=(0, limit))
        m.f.cost.expr -= bulk
    m.link = pyo.Constraint(expr=bulk + m.x >= 1.5)
    m.goal.expr += 100 / limit * bulk
    assert_optimum(m, 105)
    assert bulk.value == pytest.approx(limit)
