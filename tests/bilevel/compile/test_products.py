"""Products are cancelled exactly where identities allow it, and named where they do not."""

import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._compile.kkt import derive
from bilevel._compile.pipeline import single_level
from bilevel._model.extract import extract
from bilevel._solvers.scip import Scip
from bilevel._threads import isolated
from tests.bilevel.models import market


def linear_optimum(m):
    result = bilevel.solve(m, rel_gap=1e-7)
    assert (result.status, result.notes) == ("optimal", ())
    return result.objective


def tolls():
    m = pyo.ConcreteModel()
    m.toll = pyo.Var([1, 2], bounds=(0, 20))
    m.f = f = bilevel.Follower()
    f.road = pyo.Var([1, 2], bounds=(0, 6))
    f.detour = pyo.Var(bounds=(0, None))
    f.trips = pyo.Constraint(expr=sum(f.road[:]) + f.detour == 10)
    m.revenue = pyo.Expression(expr=sum(m.toll[k] * f.road[k] for k in (1, 2)))
    f.goal = pyo.Objective(expr=m.revenue + f.road[1] + 3 * f.road[2] + 8 * f.detour)
    m.goal = pyo.Objective(expr=m.revenue, sense=pyo.maximize)
    return m


def test_leaders_price_times_followers_quantity():
    assert linear_optimum(tolls()) == pytest.approx(6 * 7 + 4 * 5)


def test_a_product_in_a_row():
    m = market()
    m.cap = pyo.Constraint(expr=m.price * m.market.own <= 12345)
    assert linear_optimum(m) == pytest.approx(12345)


def test_price_times_a_variable_that_the_leader_defines():
    m = market()
    m.sold, m.net, m.paid = pyo.Var(), pyo.Var(), pyo.Var()
    m.define = pyo.ConstraintList()
    for row in (m.sold == m.market.own, m.net == 0.9 * m.sold, m.paid == m.price - 10):
        m.define.add(row)
    m.profit.expr = m.paid * m.net
    assert linear_optimum(m) == pytest.approx(0.9 * 20 * 990)


def test_price_times_a_quantity_that_the_leader_injects():
    m = market()
    m.market.offered.deactivate()
    m.market.own.fix(0)
    m.market.balance.set_value(m.market.rival + m.market.shed == 100 - m.offer)
    m.offer.setub(99)
    m.profit.expr = m.price * m.offer
    assert linear_optimum(m) == pytest.approx(20000)


def test_a_binary_times_a_bounded_variable():
    m = market()
    m.grant = pyo.Var(domain=pyo.Binary)
    m.profit.expr += m.grant * (3 * m.market.rival - 100)
    assert linear_optimum(m) == pytest.approx(20140)


def test_what_is_left_is_named_and_solved_globally():
    m = market()
    m.market.own.setub(100)
    m.profit.expr += 3 * m.market.own**2
    result = bilevel.solve(m, rel_gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(35000, rel=1e-5))
    assert result.notes == ("nonconvex: no identity removes market.own * market.own",)


def test_only_the_product_that_cannot_go_is_left():
    m = market()
    m.market.own.setub(100)
    m.profit.expr += m.offer * m.market.rival
    result = bilevel.solve(m, rel_gap=1e-6)
    assert (result.status, result.objective) == ("optimal", pytest.approx(21600, rel=1e-5))
    assert "price" not in result.notes[0]


def test_decompose_refuses_what_is_left_by_name():
    m = tolls()
    m.goal.expr += m.toll[1] * m.toll[2]
    with pytest.raises(bilevel.BilevelError, match=r"toll\[1\] \* toll\[2\].*sos1"):
        bilevel.solve(m, method="decompose")


def with_a_product(m):
    """Adds 2.25 to the best profit, by a product that nothing removes."""
    m.a, m.b = pyo.Var(bounds=(1, 2)), pyo.Var(bounds=(1, 2))
    m.budget = pyo.Constraint(expr=m.a + m.b <= 3)
    m.profit.expr += m.a * m.b
    return m


@pytest.mark.parametrize("method", ["auto", "strong-duality"])
def test_a_product_does_not_hide_an_unbounded_price(method):
    m = with_a_product(market())
    m.market.shed.fix(0)
    assert bilevel.solve(m, method=method).status == "unbounded"


def test_a_product_with_an_unbounded_factor_is_solved_far_from_zero():
    m = market()
    m.volume = pyo.Var(bounds=(1, 2000))
    m.profit.expr = m.price * m.volume
    result = bilevel.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(2e6))


def test_endless_growth_without_a_ray_is_not_called_optimal():
    m = market()
    m.free = pyo.Var()
    m.profit.expr += m.free**2
    assert bilevel.solve(m).status == "unbounded"
    m = market()
    m.free, m.square = pyo.Var(), pyo.Var()
    m.parabola = pyo.Constraint(expr=m.square == m.free**2)
    m.profit.expr += m.square
    result = bilevel.solve(m, time_limit=30)
    assert (result.status, result.bound) == ("feasible", None)
    assert "may be unbounded" in result.notes[-1]


def test_many_nonconvex_solves_in_one_process():
    """SCIP's NLP heuristics crash in the 64th thread that uses them, and each solve has its own."""
    program = single_level(derive(extract(with_a_product(market())).problem))
    for _ in range(70):
        assert isolated(lambda: Scip(program).solve(60)).bound == pytest.approx(-20002.25)
