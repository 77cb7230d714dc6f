"""Rounding noise and very large numbers in otherwise ordinary data."""

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._model.extract import extract
from tests.bilevel.models import market


def network(seed, noise):
    """A nodal market whose PTDF matrix holds `noise` where it should hold zeros."""
    rng, nodes, lines = np.random.default_rng(seed), range(5), range(4)
    ptdf, zero = rng.uniform(-1, 1, (4, 5)).round(2), rng.random((4, 5)) < 0.5
    ptdf = np.where(zero, noise * rng.normal(size=(4, 5)), ptdf)
    cost, load = rng.integers(10, 90, 5), rng.integers(10, 40, 5)
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 60))
    m.market = f = bilevel.Follower()
    f.rival, f.shed = pyo.Var(nodes, bounds=(0, 35)), pyo.Var(nodes, bounds=(0, None))
    f.own = pyo.Var(bounds=(0, None))
    f.offered = pyo.Constraint(expr=f.own <= m.offer)
    net = [f.rival[n] + f.shed[n] - load[n] + (f.own if n == 0 else 0) for n in nodes]
    f.balance = pyo.Constraint(expr=sum(net) == 0)
    f.line = pyo.Constraint(
        lines, rule=lambda _, k: (-12, sum(ptdf[k, n] * net[n] for n in nodes), 12)
    )
    f.cost = pyo.Objective(expr=sum(cost[n] * f.rival[n] + 500 * f.shed[n] for n in nodes))
    m.energy, m.congestion = bilevel.Dual(f.balance), bilevel.Dual(f.line)
    price = m.energy + sum(ptdf[k, 0] * m.congestion[k] for k in lines)
    m.profit = pyo.Objective(expr=price * f.own, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("seed", [2, 4])
@pytest.mark.parametrize("noise", [1e-16, 1e-12])
def test_noise_in_a_matrix_changes_nothing(seed, noise):
    clean, noisy = (bilevel.solve(network(seed, size)) for size in (0, noise))
    assert (noisy.status, noisy.notes) == ("optimal", ())
    assert noisy.objective == pytest.approx(clean.objective, rel=1e-4)


def test_a_small_unit_is_not_noise():
    m = market()
    m.cap = pyo.Constraint(expr=1e-15 * m.offer <= 1e-14)
    assert bilevel.solve(m).objective == pytest.approx(10000)


def test_a_bound_of_1e30_is_no_bound():
    m = market()
    for variable in m.offer, m.market.own, m.market.shed:
        variable.setub(1e30)
    result = bilevel.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(20000))


@pytest.mark.parametrize("method", ["auto", "sos1", "decompose"])
def test_a_rounding_error_does_not_prove_infeasibility(method):
    m = pyo.ConcreteModel()
    m.base = pyo.Var(bounds=(2e7, 2e7))
    m.plant = f = bilevel.Follower()
    f.output = pyo.Var(bounds=(0, 0.1))
    f.meet = pyo.Constraint(expr=f.output + m.base == 2e7 + 0.1)
    f.cost = pyo.Objective(expr=f.output)
    m.goal = pyo.Objective(expr=f.output)
    result = bilevel.solve(m, method=method)
    assert (result.status, result.objective) == ("optimal", pytest.approx(0.1))


@pytest.mark.parametrize(
    "cost", [lambda x: 0.1 * x[0] + 0.2 * x[1] - 0.3 * x[2], lambda x: 0.1 + 0.2 - 0.3]
)
def test_a_cost_that_rounds_to_zero_is_a_tie(cost):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=lambda _, i: (0, 1) if i == 2 else (1, 2))
    m.f = f = bilevel.Follower()
    f.y, f.w = pyo.Var(bounds=(0, 5)), pyo.Var(bounds=(0, 5))
    f.row = pyo.Constraint(expr=f.w >= f.y + m.x[0] - 10)
    f.cost = pyo.Objective(expr=cost(m.x) * f.y + f.w)
    m.goal = pyo.Objective(expr=f.y, sense=pyo.maximize)
    result = bilevel.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))


def test_crossed_bounds_on_a_dominated_variable_are_infeasible():
    m = pyo.ConcreteModel()
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(bounds=(0, -1))
    m.f.cost = pyo.Objective(expr=-m.f.y)
    m.goal = pyo.Objective(expr=m.f.y)
    assert bilevel.solve(m).status == "infeasible"


def capped(cap):
    """The follower takes all it can of a quantity in a very small unit."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.f = f = bilevel.Follower()
    f.y = pyo.Var(bounds=(0, None))
    f.most = pyo.Constraint(expr=f.y <= cap)
    f.share = pyo.Constraint(expr=1e-14 * f.y + m.x <= 1)
    f.gain = pyo.Objective(expr=f.y, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=1e-14 * f.y * m.x + m.x * m.x)
    return m


@pytest.mark.parametrize(("cap", "entries", "products"), [(1e15, 3, 2), (1e7, 3, 2), (10, 2, 1)])
def test_a_small_coefficient_stays_if_its_term_can_matter(cap, entries, products):
    problem = extract(capped(cap)).problem
    assert (problem.matrix.nnz, len(problem.products)) == (entries, products)


def test_a_huge_side_is_finite_in_a_row_of_huge_coefficients():
    m = market()
    m.cap = pyo.Constraint(expr=1e20 * m.offer <= 1e21)
    assert extract(m).problem.row_upper[-1] == 1e21
