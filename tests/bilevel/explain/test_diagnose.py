import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.methods.models import market


def diagnosed(m):
    found = bilevel.diagnose(m)
    return found.cause, set(found.rows)


def test_feasible_model():
    m = market()
    assert diagnosed(m) == (None, set())
    assert m.offer.value is None


def test_leader_alone():
    m = market()
    m.spare = pyo.Constraint(expr=m.offer >= 1)
    m.much = pyo.Constraint(expr=m.offer >= 120)
    assert diagnosed(m) == ("leader", {"much", "offer.ub"})


def test_leaders_integers():
    m = market()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(0, 5))
    m.spare = pyo.Constraint(expr=m.offer >= 1)
    m.odd = pyo.Constraint(expr=2 * m.n == 3)
    assert diagnosed(m) == ("leader", {"odd"})


def test_follower_without_a_feasible_reply():
    m = market()
    m.market.must_run = pyo.Constraint(expr=m.market.g["base"] >= 50)
    assert diagnosed(m) == ("follower", {"market.must_run", "market.g[base].ub"})


def test_unbounded_follower():
    m = market()
    m.market.bonus = pyo.Var(bounds=(0, None))
    m.market.cost.expr -= m.market.bonus
    assert diagnosed(m) == ("follower", {"stationarity[market.bonus]"})
    assert "unbounded" in bilevel.diagnose(m).reason


def test_rows_of_both_levels():
    m = market()
    m.small = pyo.Constraint(expr=m.offer <= 10)
    m.sell = pyo.Constraint(expr=m.market.g["own"] >= 15)
    assert diagnosed(m) == ("combination", {"small", "sell", "market.offered"})
    result = bilevel.solve(m)
    assert result.status == "infeasible"
    assert "small, sell, market.offered" in result.notes[-1]


def test_only_the_followers_optimality_clashes():
    m = market()
    m.spare = pyo.Constraint(expr=m.market.g["own"] >= 1)
    m.against_merit = pyo.Constraint(expr=m.market.g["peak"] - m.market.g["base"] >= 10)
    assert diagnosed(m) == ("combination", {"against_merit"})
    assert bilevel.diagnose(m, time_limit=0).cause == "unknown"


def test_bad_time_limit():
    with pytest.raises(bilevel.BilevelError, match="time_limit"):
        bilevel.diagnose(market(), time_limit=-1)
