"""What counts as a tie depends on neither the units nor the weights of scenarios."""

import runpy

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel


def rare_scenario(weight, excess, power=1.0, money=1.0):
    """In a rare scenario, the leader's plant asks `excess` more than a rival's 40."""
    m = pyo.ConcreteModel()
    m.x, m.bid = pyo.Var(initialize=100 * power), pyo.Var(initialize=(40 + excess) * money / power)
    m.f = f = bilevel.Follower()
    f.own, f.shed, f.usual_shed = (pyo.Var(bounds=(0, None)) for _ in range(3))
    f.rival, f.usual = pyo.Var(bounds=(0, 300 * power)), pyo.Var(bounds=(0, 500 * power))
    f.offer = pyo.Constraint(expr=f.own <= m.x)
    f.balance = pyo.Constraint(expr=f.own + f.rival + f.shed == 200.5 * power)
    f.usual_balance = pyo.Constraint(expr=f.usual + f.usual_shed == 250.5 * power)
    f.ramp = pyo.Constraint(expr=f.rival - f.usual <= 100 * power)
    price = money / power
    rare = m.bid * f.own + price * (40 * f.rival + 15000 * f.shed)
    f.cost = pyo.Objective(expr=weight * rare + price * (40 * f.usual + 15000 * f.usual_shed))
    m.goal = pyo.Objective(expr=10 * price * f.own, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(("power", "money"), [(1, 1), (1e6, 1), (1e6, 1e-6), (1e-3, 100)])
@pytest.mark.parametrize("weight", [1, 1e-3, 1e-5])
@pytest.mark.parametrize(("excess", "sold"), [(0.1, (0, 0)), (0, (0, 100)), (-0.01, (100, 100))])
def test_a_rare_scenarios_costs_are_told_apart(excess, sold, weight, power, money):
    m = rare_scenario(weight, excess, power, money)
    ties = bilevel.ties(m)
    assert np.array(ties.range(m.f.own)) / power == pytest.approx(sold, abs=1e-6)
    price = np.array(ties.range(m.f.balance)) * power / (money * weight)
    assert price == pytest.approx([40, 40])
    assert np.array([ties.worst, ties.best]) / (10 * money) == pytest.approx(sold, abs=1e-6)


@pytest.mark.parametrize(("power", "money"), [(1, 1), (1e6, 1), (1e3, 1e-3)])
@pytest.mark.parametrize("seed", range(3))
def test_weighted_markets_agree_with_their_merit_orders(seed, power, money):
    """Each load lies exactly on a step, so its price may be either neighbouring cost."""
    rng, hours, rivals = np.random.default_rng(seed), range(12), range(7)
    size, cost = rng.uniform(50, 350, 7).round(2), np.sort(rng.uniform(0.01, 3000, 7)).round(2)
    weight, step = 10 ** rng.uniform(-5, -1, 12), rng.integers(1, 7, 12)
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(initialize=31.7 * power)

    def hour(f, t):
        f.own = pyo.Var(bounds=(0, None))
        f.g = pyo.Var(rivals, bounds=lambda _, g: (0, size[g] * power))
        f.offered = pyo.Constraint(expr=f.own <= m.offer)
        load = (31.7 + size[: step[t]].sum()) * power
        f.balance = pyo.Constraint(expr=f.own + sum(f.g.values()) == load)
        f.cost = pyo.Objective(
            expr=sum(weight[t] * cost[g] * money / power * f.g[g] for g in rivals)
        )

    m.f = bilevel.Follower(hours, rule=hour)
    m.price = bilevel.Dual(m.f[:].balance)
    m.goal = pyo.Objective(expr=sum(m.price[t] * m.f[t].own for t in hours), sense=pyo.maximize)
    ends = weight * cost[[step - 1, step]] * money
    for t in hours:
        m.price[t].value = ends[:, t].mean() / power
    ties = bilevel.ties(m)
    assert np.array(list(ties.prices.values())).T * power == pytest.approx(ends, rel=1e-7, abs=0)
    assert [ties.worst, ties.best] == pytest.approx(31.7 * ends.sum(axis=1), rel=1e-7)
    assert (ties.objective, ties.notes) == (pytest.approx(31.7 * ends.sum() / 2, rel=1e-7), ())
    assert "and 7 more" in str(ties)


def test_the_objective_of_an_investment_in_watts_is_the_loaded_one(shared):
    m = runpy.run_path(shared / "faults/answers/ties_in_watts.py")["build"]()
    bilevel.solve(m)
    assert bilevel.ties(m).objective == pytest.approx(pyo.value(m.goal), rel=1e-8)
    assert pyo.value(m.goal) == pytest.approx(-132.529, abs=1e-3)
