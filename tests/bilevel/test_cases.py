"""Small models of the kinds that other bilevel tools get wrong."""

import pyomo.environ as pyo
import pytest
from pyomo.environ import maximize

import bilevel
from tests.bilevel.models import market


def two_levels(leader, follower, rows, x=(0, None), y=(0, None), leader_rows=lambda x, y: []):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=x)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(bounds=y)
    for block, goal, made in (m, leader, leader_rows), (m.f, follower, rows):
        expr, sense = goal(m.x, m.f.y)
        block.goal = pyo.Objective(expr=expr, sense=sense)
        block.rows = pyo.ConstraintList()
        for row in made(m.x, m.f.y):
            block.rows.add(row)
    return m


def least(expr):
    return expr, pyo.minimize


def most(expr):
    return expr, maximize


CASES = {
    "slack bound": (
        (lambda x, y: least(x + y), lambda x, y: most(y), lambda x, y: [y <= x + 3]),
        {"x": (2, None), "y": (0, 10)},
        (2, 5, 7),
    ),
    "huge dual": (
        (lambda x, y: most(x + y), lambda x, y: least(y), lambda x, y: [x - 1e-6 * y <= 1]),
        {"x": (0, 2)},
        (2, 1e6, 1e6 + 2),
    ),
    "huge slack": (
        (lambda x, y: most(x + y), lambda x, y: least(y), lambda x, y: [1e6 * x - y <= 1e6]),
        {"x": (0, 2)},
        (2, 1e6, 1e6 + 2),
    ),
    "leader in the cost": (
        (
            lambda x, y: least(x - 4 * y),
            lambda x, y: least(x * y),
            lambda x, y: [x + y >= 3, y <= 2 * x, 2 * x + y <= 12, 3 * x - 2 * y >= 4],
        ),
        {},
        (2, 1, -2),
    ),
    "bounds only": (
        (lambda x, y: least(y), lambda x, y: most(y), lambda x, y: []),
        {"y": (0, 1)},
        (None, 1, 1),
    ),
    "follower row without its variables": (
        (lambda x, y: least(-x + 4 * y), lambda x, y: most(y), lambda x, y: [x + y <= 8, x <= 4]),
        {"x": (None, None), "leader_rows": lambda x, y: [2 * x + y <= 9]},
        (1, 7, 27),
    ),
    "leader row without its variables": (
        (lambda x, y: most(x), lambda x, y: least(y), lambda x, y: [y >= x]),
        {"x": (0, 10), "y": (None, None), "leader_rows": lambda x, y: [y <= 3]},
        (3, 3, 3),
    ),
}

METHODS = ["auto", "sos1", "decompose", "bigm", "strong-duality"]


def proven(m, method):
    result = bilevel.solve(m, method=method, rel_gap=1e-7, time_limit=60)
    assert (result.status, result.verified) == ("optimal", True), str(result)
    return result.objective


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", CASES)
def test_one_follower(name, method):
    parts, options, expected = CASES[name]
    m = two_levels(*parts, **options)
    objective = proven(m, method)
    assert (m.x.value, m.f.y.value, objective) == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_two_followers(method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds={1: (2, 6), 2: (2, 8)})
    m.split = pyo.Constraint(expr=m.x[1] + m.x[2] == 10)

    def follower(f, i):
        f.z = pyo.Var(bounds=(0, 20))
        f.a = pyo.Constraint(expr=m.x[i] + f.z <= 8)
        f.b = pyo.Constraint(expr=m.x[i] + 4 * f.z >= 8)
        f.c = pyo.Constraint(expr=m.x[i] + 2 * f.z <= 13)
        f.goal = pyo.Objective(expr=f.z, sense=maximize)

    m.f = bilevel.Follower([1, 2], rule=follower)
    m.goal = pyo.Objective(expr=m.x[1] + 3 * m.f[1].z + 3 * m.f[2].z)
    assert proven(m, method) == pytest.approx(18.5)
    assert (m.x[1].value, m.x[2].value) == pytest.approx((2, 8))


@pytest.mark.parametrize("method", METHODS)
def test_price_times_quantity_with_a_price_that_is_not_unique(method):
    m = market()
    f = m.market
    f.rival.setub(40)
    f.peak = pyo.Var(bounds=(0, 40))
    f.balance.set_value(f.own + f.rival + f.peak + f.shed == 100)
    f.cost.expr += 100 * f.peak
    assert proven(m, method) == pytest.approx(20000)
    assert (m.offer.value, m.price.value) == pytest.approx((20, 1000))


def test_maximising_is_minimising_the_negative_with_the_dual_negated():
    m = market()
    m.market.cost.expr *= -1
    m.market.cost.sense = maximize
    m.profit.expr *= -1
    assert proven(m, "auto") == pytest.approx(20000)
    assert m.price.value == pytest.approx(-1000)


@pytest.mark.parametrize("method", ["auto", "sos1", "decompose"])
def test_infeasible_and_unbounded_are_statuses_and_load_nothing(method):
    reply = (lambda x, y: most(x), lambda x, y: least(y), lambda x, y: [y >= x])
    for status, m in {
        "unbounded": two_levels(*reply),
        "infeasible": two_levels(*reply, x=(0, 1), leader_rows=lambda x, y: [y >= 2]),
    }.items():
        result = bilevel.solve(m, method=method)
        assert (result.status, result.objective, result.verified) == (status, None, False)
        assert m.x.value is None


def test_an_unbounded_follower_makes_the_problem_infeasible():
    m = two_levels(lambda x, y: least(x), lambda x, y: most(y), lambda x, y: [y >= x])
    assert bilevel.solve(m).status == "infeasible"
