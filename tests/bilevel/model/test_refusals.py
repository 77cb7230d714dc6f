"""Each refusal names the component at fault."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.gdp import Disjunction

import bilevel
from tests.bilevel.models import market


def add(block, name, component):
    block.add_component(name, component)
    return component


def nan(m):
    return add(m, "hole", pyo.Param(mutable=True, initialize=math.nan))


def row(block, expr):
    return add(block, "bad", pyo.Constraint(expr=expr))


FAULTS = {
    "Dual price.*integer variables: market.rival": lambda m: setattr(
        m.market.rival, "domain", pyo.Binary
    ),
    r"market.bad is nonlinear in its follower's own.*own \* market.own": lambda m: row(
        m.market, m.market.own**2 <= 7
    ),
    "own duals.*: price": lambda m: row(m.market, m.market.own <= m.price * m.offer),
    "sosno declares SOS": lambda m: add(m, "sosno", pyo.Suffix()).set_value(m.offer, 1),
    "slope is a DerivativeVar": lambda m: add(
        m,
        "slope",
        DerivativeVar(add(m, "level", pyo.Var(add(m, "t", ContinuousSet(bounds=(0, 1)))))),
    ),
    "market.bad is nonlinear": lambda m: row(m.market, pyo.exp(m.market.own) <= 5),
    "bad is nonlinear": lambda m: row(m, m.offer * m.price * m.market.own <= 5),
    "market is not convex in market.own": lambda m: m.market.cost.set_value(-(m.market.own**2)),
    "Follower market has no active objective": lambda m: m.market.cost.deactivate(),
    "leader has no active objective": lambda m: m.profit.deactivate(),
    "market.cost, market.more": lambda m: add(m.market, "more", pyo.Objective(expr=m.market.own)),
    "profit, more": lambda m: add(m, "more", pyo.Objective(expr=m.offer)),
    "infinity: market.bad": lambda m: row(m.market, nan(m) * m.market.own <= 5),
    "infinity: bad": lambda m: row(m, m.offer <= nan(m)),
    "market.cost holds a NaN": lambda m: m.market.cost.set_value(nan(m) * m.market.own),
    "offer": lambda m: m.offer.setub(nan(m)),
    "market.offered cannot be evaluated": lambda m: m.offer.fix(),
    "shadow is the dual of bad, which is not in a follower": lambda m: add(
        m, "shadow", bilevel.Dual(row(m, m.offer <= 5))
    ),
    "price is the dual of a constraint that": lambda m: m.market.balance.deactivate(),
    "Dual takes a constraint of a follower, not offer": lambda m: bilevel.Dual(m.offer),
    "own duals.*price": lambda m: row(m.market, m.market.own <= m.price),
    "market.inner lies inside": lambda m: add(m.market, "inner", bilevel.Follower()),
    "market.own belongs to follower market": lambda m: (
        m.market.deactivate(),
        m.profit.set_value(m.market.own),
    ),
    "market.sos is an SOS": lambda m: add(
        m.market, "sos", pyo.SOSConstraint(var=add(m.market, "v", pyo.Var([1, 2])), sos=1)
    ),
    "blank has no expression": lambda m: row(m, add(m, "blank", pyo.Expression()) + m.offer <= 5),
    "either": lambda m: add(m, "either", Disjunction(expr=[[m.offer <= 1], [m.offer >= 2]])),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_model_is_refused(message):
    m = market()
    with pytest.raises(bilevel.BilevelError, match=message):
        FAULTS[message](m)
        bilevel.solve(m)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "fast"},
        {"rel_gap": -1},
        {"rel_gap": math.nan},
        {"rel_gap": math.inf},
        {"progress": "bar"},
        {"warmstart": "yes"},
        {"solver_options": {"limits/gap": 0.1}},
        {"time_limit": "1"},
        {"threads": 0},
        {"big_m": 10, "method": "sos1"},
    ],
)
def test_a_bad_option_is_refused(options):
    with pytest.raises(bilevel.BilevelError, match=next(iter(options))):
        bilevel.solve(market(), **options)


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "scip_direct"])
def test_an_ordinary_solver_does_not_drop_the_follower(solver):
    if not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"this Pyomo has no solver {solver}")
    m = market()
    m.profit.expr = m.offer
    with pytest.raises(ValueError, match="objectives"):
        pyo.SolverFactory(solver).solve(m)


@pytest.mark.parametrize("suffix", ["lp", "nl", "mps"])
def test_an_ordinary_writer_does_not_drop_the_follower(suffix, tmp_path):
    m = market()
    m.profit.expr = m.offer
    with pytest.raises(ValueError, match=r"NeedsBilevelSolve|More than one active objective"):
        m.write(str(tmp_path / f"model.{suffix}"))
