"""What a model may hold, and what its duals mean."""

import pickle

import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.models import market


def value_of(m, **options):
    result = bilevel.solve(m, rel_gap=1e-7, **options)
    assert (result.status, result.verified) == ("optimal", True), str(result)
    return result.objective


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    ("row", "slope"),
    [
        (lambda x, y: 2 * y >= 4, 1.5),
        (lambda x, y: -2 * y <= -4, -1.5),
        (lambda x, y: 2 * y == 4, 1.5),
        (lambda x, y: (4, 2 * y, 9), 1.5),
        (lambda x, y: (-9, -2 * y, -4), -1.5),
        (lambda x, y: y >= x, 3),
        (lambda x, y: x <= y, 3),
        (lambda x, y: x == y, 3),
        (lambda x, y: -y <= 1 - x, -3),
        (lambda x, y: x - y <= 0, -3),
        (lambda x, y: y <= 50, 0),
    ],
)
def test_a_dual_is_the_slope_of_the_followers_objective(row, slope, sense):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(2, 2))
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(bounds=(0, None))
    m.f.row = pyo.Constraint(expr=row(m.x, m.f.y))
    m.f.goal = pyo.Objective(expr=3 * int(sense) * m.f.y, sense=sense)
    m.dual = bilevel.Dual(m.f.row)
    m.goal = pyo.Objective(expr=m.x)
    value_of(m)
    assert m.dual.value == pytest.approx(int(sense) * slope)


def test_a_sign_that_pyomo_has_lost_draws_a_warning():
    m = market()
    m.market.balance.set_value(m.market.own + m.market.rival >= 100 - m.market.shed)
    with pytest.warns(UserWarning, match="market.balance has variables of its follower on both"):
        bilevel.solve(m)


def test_mutable_parameters_and_fixed_variables_are_read_at_each_solve():
    m = market()
    m.cap = pyo.Param(mutable=True, initialize=1000)
    m.market.cost.expr = 50 * m.market.rival + m.cap * m.market.shed
    assert value_of(m) == pytest.approx(20000)
    m.cap = 300
    assert value_of(m) == pytest.approx(6000)
    m.offer.fix(60)
    assert value_of(m) == pytest.approx(3000)
    m.market.rival.fix(10)
    assert value_of(m) == pytest.approx(18000)
    assert (m.offer.fixed, m.market.rival.value) == (True, 10)


def test_nested_blocks_skipped_rows_and_slices():
    m = pyo.ConcreteModel()
    m.need = pyo.Var(bounds=(1, 2))
    m.region = pyo.Block()

    def follower(f, cost):
        f.plant = pyo.Block()
        f.plant.y = pyo.Var([1, 2], bounds=(0, None))
        f.plant.meet = pyo.Constraint(
            [1, 2], rule=lambda b, k: b.y[k] >= m.need if k == 1 else pyo.Constraint.Skip
        )
        f.goal = pyo.Objective(expr=cost * sum(f.plant.y[:]))

    m.region.f = bilevel.Follower([3, 5], rule=follower)
    m.first = bilevel.Dual(m.region.f[3].plant.meet)
    m.each = bilevel.Dual(m.region.f[:].plant.meet[1])
    m.goal = pyo.Objective(expr=sum(m.each[:]) * m.need, sense=pyo.maximize)
    assert value_of(m) == pytest.approx(16)
    assert m.first.extract_values() == pytest.approx({1: 3})
    assert m.each.extract_values() == pytest.approx({3: 3, 5: 5})


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_a_model_of_its_own(copy):
    m = market()
    other = copy(m)
    assert value_of(other) == pytest.approx(20000)
    assert (other.price.value, m.price.value) == (pytest.approx(1000), None)


def test_the_model_is_unchanged_but_for_its_values():
    m = market()

    def shape():
        parts = [(c.name, c.active) for c in m.component_objects()]
        return parts, [(v.bounds, v.fixed) for v in m.component_data_objects(pyo.Var)]

    before = shape()
    value_of(m)
    assert shape() == before


def test_rows_and_bounds_on_a_dual_restrict_the_leader():
    m = market()
    m.price.setub(500)
    assert value_of(m) == pytest.approx(10000)
    m.fair = pyo.Constraint(expr=m.price <= 60)
    assert value_of(m) == pytest.approx(5000)


@pytest.mark.parametrize("method", ["sos1", "decompose"])
@pytest.mark.parametrize(("level", "best"), [(1, 6), (2, 9)])
def test_sos_constraints_with_signed_members(level, best, method):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), bounds=(-1, 1))
    m.sos = pyo.SOSConstraint(var=m.x, sos=level)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var()
    m.f.row = pyo.Constraint(expr=m.f.y <= 5 * m.x[0] + m.x[1] + 3 * m.x[2] - 6 * m.x[3])
    m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    m.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    assert value_of(m, method=method) == pytest.approx(best)


def test_a_follower_takes_another_followers_reply_as_given():
    m = market()
    m.later = bilevel.Follower()
    m.later.backup = pyo.Var(bounds=(0, None))
    m.later.cover = pyo.Constraint(expr=m.later.backup >= m.market.own - 50)
    m.later.goal = pyo.Objective(expr=m.later.backup)
    m.profit.expr += 400 * m.later.backup
    assert value_of(m) == pytest.approx(25000)


def test_a_model_without_followers_is_a_milp():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(domain=pyo.Integers)
    m.row = pyo.Constraint(expr=2 * m.x <= 7)
    m.goal = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert value_of(m) == 3


def test_the_result_prints_as_a_summary():
    text = str(bilevel.solve(market()))
    assert "optimal, verified" in text
    assert "objective  20000" in text


def test_a_running_total_may_nest_as_deep_as_a_year_is_long():
    m = market()
    m.keep = pyo.Param(mutable=True, initialize=0.5)
    m.level = pyo.Expression(range(2000))
    for t in m.level:
        m.level[t] = m.keep * (m.level[t - 1] if t else 0) + m.offer / 2
    m.full = pyo.Constraint(expr=m.level[1999] <= 10)
    assert value_of(m) == pytest.approx(10000)
