import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.methods.models import interdiction, market, storage


def test_binary_links_give_a_milp():
    m = interdiction()
    result = bilevel.solve(m, method="strong-duality", solver="highs")
    assert (result.status, result.notes) == ("optimal", ())
    assert result.objective == pytest.approx(15)
    single = bilevel.reformulate(m, "strong-duality")
    assert list(single.strong_duality) == ["f.take[0]"]
    assert sum(v.is_integer() for v in single.component_data_objects(pyo.Var)) == len(m.cut)


def test_bounded_integer_link_is_exact():
    m = market()
    m.offer.domain, m.offer.bounds = pyo.Integers, (-3, 77)
    result = bilevel.solve(m, method="strong-duality", solver="highs")
    assert (result.status, result.notes) == ("optimal", ())
    assert (result.objective, m.offer.value) == pytest.approx((20000, 20))


def test_continuous_link_is_solved_globally():
    result = bilevel.solve(market(), method="strong-duality")
    assert (result.status, result.method, result.notes) == ("optimal", "strong-duality", ())
    assert result.objective == pytest.approx(20000)


def test_continuous_link_is_refused_by_a_linear_solver():
    with pytest.raises(bilevel.BilevelError, match=r"offer \* multiplier\[market.offered\].*grid"):
        bilevel.solve(market(), method="strong-duality", solver="highs")


@pytest.mark.parametrize(("step", "offer"), [(7, 14), (5, 20), (0.3, 19.8)])
def test_grid_is_kept_and_proves_nothing(step, offer):
    m = market()
    result = bilevel.solve(m, grid=step)
    assert (result.status, result.method, result.bound) == ("feasible", "strong-duality", None)
    assert (result.objective, m.offer.value) == pytest.approx((1000 * offer, offer))
    assert "only a grid was searched for offer" in result.notes[-1]


def test_grid_by_variable():
    m = market()
    assert bilevel.solve(m, grid=pyo.ComponentMap([(m.offer, 6)])).objective == pytest.approx(18000)


def test_empty_grid_is_not_infeasibility():
    m = market()
    m.narrow = pyo.Constraint(expr=(11, m.offer, 13))
    result = bilevel.solve(m, grid=5)
    assert result.status == "unknown"
    assert "no feasible point lies on the grid" in result.notes


def test_idle_grid_is_reported():
    result = bilevel.solve(interdiction(), grid=0.5)
    assert result.status == "optimal"
    assert "grid has no effect" in result.notes[0]


@pytest.mark.parametrize(
    ("bounds", "grid", "message"),
    [
        ((0, 100), -1, "positive finite"),
        ((0, 100), 1e-9, "over a billion points for offer"),
        ((11, 13), 5, "no point within the bounds of offer"),
        ((0, None), 5, "finite bounds on offer"),
        ((0, 100), {"price": 5}, "price, which is not a variable that the leader decides"),
    ],
)
def test_bad_grids_are_refused(bounds, grid, message):
    m = market()
    m.offer.bounds = bounds
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.solve(m, grid=grid)


def test_storage_model_on_a_grid():
    m = storage(periods=1)
    best = bilevel.solve(m).objective
    result = bilevel.solve(m, grid={"bids.o": 3000, "bids.o_u": 3000, "bids.o_d": 3000, None: 50})
    assert result.status == "feasible"
    assert 0 <= result.objective <= best * (1 + 1e-4)
    assert all(v.value % 50 == pytest.approx(0) for v in m.bids.p.values())
