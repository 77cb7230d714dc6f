import math

import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.methods.models import market, storage


def bidder():
    """A bid equal to the rival's cost of 50 sells anything from 0 to 30."""
    m = pyo.ConcreteModel()
    m.bid = pyo.Var(bounds=(0, 100))
    m.f = f = bilevel.Follower()
    f.own, f.rival = pyo.Var(bounds=(0, 30)), pyo.Var(bounds=(0, 200))
    f.balance = pyo.Constraint(expr=f.own + f.rival == 100)
    f.welfare = pyo.Objective(expr=-m.bid * f.own - 50 * f.rival, sense=pyo.maximize)
    m.price = bilevel.Dual(f.balance)
    m.stock = pyo.Var(bounds=(None, 35))
    m.stock_is = pyo.Constraint(expr=m.stock == 40 - f.own)
    m.contract = pyo.Constraint(expr=f.own >= 10)
    m.harmless = pyo.Constraint(expr=-m.price * f.own <= 1500)
    m.profit = pyo.Objective(expr=-m.price * f.own + 2 * m.stock, sense=pyo.maximize)
    return m


def test_price_that_is_not_unique():
    m = market()
    bilevel.solve(m)
    ties = bilevel.ties(m)
    assert ties.range(m.price) == ties.prices["price"] == pytest.approx((100, 1000))
    assert ties.range(m.market.offered) == pytest.approx((-1000, -100))
    assert ties.range(2 * m.price + m.market.g["own"] + 1) == pytest.approx((221, 2021))
    figures = ties.objective, ties.worst_quantities, ties.worst_prices, ties.worst
    assert figures == pytest.approx((20000, 20000, 2000, 2000))
    assert "price in [100, 1000]" in str(ties)
    assert (m.price.value, ties.notes) == (pytest.approx(1000), ())


def test_quantity_that_is_not_unique():
    m = bidder()
    m.bid.value, m.f.own.value, m.f.rival.value = 50 - 1e-11, 20, 80
    ties = bilevel.ties(m)
    assert ties.range(m.price) == pytest.approx((-50, -50))  # the follower maximises
    assert ties.range(m.stock) == pytest.approx((10, 40))
    figures = ties.best, ties.objective, ties.worst_prices, ties.worst_quantities
    assert figures == pytest.approx((1520, 1040, 1040, 80))
    assert ties.at_risk == ("contract", "stock")


def test_underbidding_by_a_cent_removes_the_tie():
    m = bidder()
    m.bid.value = 49.99
    ties = bilevel.ties(m)
    assert (ties.worst, ties.at_risk) == (pytest.approx(1520), ())


def test_unbounded_dual():
    m = market()
    m.offer.value = 0
    assert bilevel.ties(m).range(m.market.offered) == (-math.inf, pytest.approx(-1000))


def test_stale_reply_is_reported():
    m = market()
    bilevel.solve(m)
    m.offer.value = 30
    ties = bilevel.ties(m)
    assert ties.objective == pytest.approx(3000)
    assert "not optimal" in ties.notes[0]


def test_product_that_no_identity_removes():
    m = market()
    m.profit.expr = m.price * m.price - 600 * m.price
    m.offer.value = 20
    assert bilevel.ties(m).worst == pytest.approx(-90000, rel=1e-5)


def test_refusals():
    m = market()
    with pytest.raises(bilevel.BilevelError, match="no value for offer"):
        bilevel.ties(m)
    m.offer.value = 20
    for wrong, message in (m.market.g, "indexed"), (m.price**2, "linear"), ("price", "linear"):
        with pytest.raises(bilevel.BilevelError, match=message):
            bilevel.ties(m).range(wrong)
    m.offer.set_value(-5, skip_validation=True)
    with pytest.raises(bilevel.BilevelError, match="no optimal reply"):
        bilevel.ties(m)


def test_storage_prices_are_determined_only_in_sum():
    m = storage(periods=2)
    result = bilevel.solve(m)
    ties = bilevel.ties(m)
    assert ties.objective == pytest.approx(result.objective)
    assert ties.worst <= min(ties.worst_prices, ties.worst_quantities) + 1e-6
    assert ties.range(m.up_price[0])[0] == -math.inf
    assert all(map(math.isfinite, ties.range(m.up_price[0] + m.weighted_up_price[2, 0])))
