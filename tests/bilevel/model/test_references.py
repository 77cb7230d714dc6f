"""What is active for Pyomo's solvers is active here, however it came into the model."""

import warnings

import pyomo.environ as pyo
import pytest
from pyomo.core.base.matrix_constraint import MatrixConstraint
from pyomo.gdp import Disjunction

import bilevel
from tests.bilevel.models import market


@pytest.fixture(params=["deactivated block", "other model"])
def aside(request):
    """The market, and a block that is not in force."""
    m, block = market(), pyo.ConcreteModel()
    if request.param == "deactivated block":
        m.aside = block = pyo.Block()
        block.deactivate()
    return m, block


def optimum(m):
    result = bilevel.solve(m)
    assert result.status == "optimal"
    return pytest.approx(result.objective, rel=1e-4)


@pytest.mark.parametrize(
    "referent", [lambda c, m: c, lambda c, m: c[:], lambda c, m: [c[1], c[1], m.offer]]
)
def test_a_reference_brings_in_a_row(aside, referent):
    m, block = aside
    block.cap = pyo.Constraint([1], rule=lambda *_: m.offer <= 3)
    m.cap = pyo.Reference(referent(block.cap, m))
    assert optimum(m) == 3000
    assert bilevel.solve(bilevel.reformulate(m)).objective == pytest.approx(3000)
    block.cap[1].deactivate()
    assert optimum(m) == 20000


def test_the_row_goes_to_the_level_that_refers_to_it(aside):
    m, block = aside
    block.cap = pyo.Constraint(expr=m.market.rival <= 40)
    m.market.cap = pyo.Reference(block.cap)
    m.rent = bilevel.Dual(block.cap)
    assert (optimum(m), m.rent.value) == (60000, pytest.approx(-950))
    m.cap = pyo.Reference(block.cap)
    with pytest.raises(bilevel.BilevelError, match=r"Two levels refer to .*cap"):
        bilevel.solve(m)


def test_a_reference_brings_in_objectives_blocks_and_sos(aside):
    m, block = aside
    m.profit.deactivate()
    m.spare = pyo.Var(bounds=(0, 1))
    block.goal = pyo.Objective(expr=m.profit.expr + m.spare, sense=pyo.maximize)
    block.sos = pyo.SOSConstraint(rule=lambda _: [m.offer, m.spare], sos=1)
    block.inner = pyo.Block()
    block.inner.cap = pyo.Constraint(expr=m.offer <= 3)
    m.goal, m.inner = pyo.Reference(block.goal), pyo.Reference(block.inner)
    m.sos = pyo.Reference(block.sos, ctype=None)
    assert optimum(m) == 3000


def test_a_reference_to_what_is_not_supported_is_refused(aside):
    m, block = aside
    block.either = Disjunction(expr=[[m.offer <= 1], [m.offer >= 2]])
    m.mixed = pyo.Reference([block.either, m.offer])
    with pytest.raises(bilevel.BilevelError, match="either is a Disjunction"):
        bilevel.solve(m)


def test_a_row_in_force_stays_with_its_level():
    m = market()
    m.alias, m.follower = pyo.Reference(m.market.balance), pyo.Reference(m.market)
    with warnings.catch_warnings(action="error"):
        assert optimum(m) == 20000
    m.cap = pyo.Constraint(expr=m.market.rival <= 40)
    m.market.cap = pyo.Reference(m.cap)
    with pytest.warns(UserWarning, match="market.cap refers to parts of another level"):
        assert optimum(m) == 5000


def test_a_matrix_constraint_is_read_on_either_level():
    m = market()
    m.market.rows = MatrixConstraint([2.0], [0], [0, 1], [None], [80.0], [m.market.rival])
    m.rent = bilevel.Dual(m.market.rows)
    assert (optimum(m), m.rent[0].value) == (60000, pytest.approx(-475))
    m.rows = MatrixConstraint([1.0], [0], [0, 1], [3.0], [3.0], [m.offer])
    assert optimum(m) == 3000
    assert bilevel.reformulate(m).rows[0].ub == 3


def test_the_dual_of_a_slice_of_indexed_rows():
    def follower(f, cost):
        f.y = pyo.Var([1, 2])
        f.meet = pyo.Constraint([1, 2], rule=lambda f, k: f.y[k] >= m.need)
        f.goal = pyo.Objective(expr=cost * (f.y[1] + 2 * f.y[2]))

    m = pyo.ConcreteModel()
    m.need = pyo.Var(bounds=(1, 2))
    m.f = bilevel.Follower([3, 5], rule=follower)
    m.price = bilevel.Dual(m.f[:].meet)
    m.goal = pyo.Objective(expr=m.price[5, 2] * m.need)
    for copy in m.clone(), m:
        assert optimum(copy) == 10
        expected = {(3, 1): 3, (3, 2): 6, (5, 1): 5, (5, 2): 10}
        assert copy.price.extract_values() == pytest.approx(expected)


def test_a_leader_with_nothing_to_decide_draws_a_warning_unless_it_is_fixed():
    m = market()
    m.offer.fix(20)
    with warnings.catch_warnings(action="error"):
        assert optimum(m) == 20000
    m.market.offered.deactivate()
    m.offer.unfix()
    with pytest.warns(UserWarning, match="No variable is decided by the leader"):
        bilevel.solve(m)
