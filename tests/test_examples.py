"""Each example runs as a script, and its answer is found again by other means."""

import runpy
from itertools import combinations, product
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from bilevel.testing import check, oracle


def run(name):
    path = Path(__file__).parents[1] / "examples" / f"{name}.py"
    return SimpleNamespace(**runpy.run_path(str(path), run_name="__main__"))


def assert_optimum(example, expected):
    result = example.result
    assert (result.status, result.verified) == ("optimal", True)
    assert result.objective == pytest.approx(float(expected), rel=1e-4)
    assert not any("nonconvex" in note for note in result.notes)


@pytest.mark.parametrize("name", ["nodal_market", "retail_tariff", "ramping", "elastic_demand"])
def test_against_the_oracle(name):
    example = run(name)
    assert_optimum(example, oracle(example.build()).objective)


def test_congestion_splits_the_nodal_prices():
    prices = [price.value for price in run("nodal_market").model.price.values()]
    assert prices == pytest.approx([20, 55, 90])


def test_investment_against_a_sweep_of_the_merit_order():
    e = run("investment")

    def profit(units):
        total = -sum(e.YEARLY_COST[kind] * n for kind, n in units.items())
        for hours, load, wind in e.SCENARIOS.values():
            share = {"wind": wind, "gas": 1}
            own = [(e.RUNNING_COST[k], share[k] * e.UNIT_MW * n) for k, n in units.items()]
            offers = sorted([*own, *e.RIVALS.values()])
            marginal = np.searchsorted(np.cumsum([mw for _, mw in offers]), load + 1e-9)
            total += hours * sum(max(offers[marginal][0] - cost, 0) * mw for cost, mw in own)
        return total

    sizes = product(range(e.MOST_UNITS + 1), repeat=2)
    best = max(profit({"wind": wind, "gas": gas}) for wind, gas in sizes)
    assert best > 0
    assert_optimum(e, best)


def test_interdiction_against_a_sweep_of_maximum_flows():
    e = run("interdiction")
    node = {name: k for k, name in enumerate(sorted({end for line in e.LINES for end in line}))}

    def delivered(out):
        capacity = np.zeros((len(node), len(node)), dtype=np.int32)
        for a, b in e.LINES.keys() - out:
            capacity[node[a], node[b]] = e.LINES[a, b][0]
        return maximum_flow(csr_array(capacity), node["plant"], node["city"]).flow_value

    attacks = (out for size in range(e.BUDGET + 1) for out in combinations(e.LINES, size))
    affordable = (out for out in attacks if sum(e.LINES[line][1] for line in out) <= e.BUDGET)
    assert_optimum(e, min(map(delivered, affordable)))
    assert e.result.method == "strong-duality"


def test_the_grid_attack_against_a_sweep_of_commitments():
    e = run("grid_attack")

    def cost(out):
        model = e.build()
        for line in e.LINES:
            model.out[line].fix(line in out)
        plain = pyo.ConcreteModel()
        plain.rows = pyo.ConstraintList()
        for row in model.grid.component_data_objects(pyo.Constraint):
            plain.rows.add(row.expr)
        plain.cost = pyo.Objective(expr=model.grid.cost.expr)
        pyo.SolverFactory("appsi_highs").solve(plain, options={"mip_rel_gap": 0})
        return pyo.value(plain.cost)

    attacks = (out for size in range(e.ATTACKS + 1) for out in combinations(e.LINES, size))
    assert_optimum(e, max(map(cost, attacks)))


def test_the_faulty_reformulation_is_caught_and_shrunk():
    e = run("faulty_reformulation")
    problem = e.found.problem
    assert sum(len(level.variables) + len(level.rows) for level in problem.levels) <= 4
    check(lambda p: e.reformulate(p, big_m=1000), problem)  # so the guess was the fault


def test_no_firm_of_the_oligopoly_gains_by_the_oracle():
    e = run("oligopoly")
    assert e.result.status == "equilibrium"
    assert len({round(price.value) for price in e.model.price.values()}) == 3
    for name in e.FIRMS:
        alone = e.model.clone()
        for other in e.FIRMS.keys() - {name}:
            alone.firm[other].offer.fix()
            alone.firm[other].deactivate()
        payoff = e.result.payoffs[f"firm[{name}]"]
        assert float(oracle(alone).objective) == pytest.approx(payoff, rel=1e-5)


def test_no_storage_owner_gains_by_a_sweep_of_the_prices():
    e = run("storage_owners")
    assert e.result.status == "equilibrium"
    prices, sizes = np.array(sorted(e.PLANTS.values())).T
    steps = np.append(0, np.cumsum(sizes))
    one, carried = np.eye(len(e.LOAD)), np.tri(len(e.LOAD))
    stock, net = np.hstack([e.EFFICIENCY * carried, -carried]), np.hstack([one, -one])
    for name, (power, energy) in e.OWNERS.items():
        (other,) = (owner for key, owner in e.model.owner.items() if key != name)
        load = np.array([e.LOAD[t] + other.buy[t].value - other.sell[t].value for t in e.PERIODS])
        near = [np.flatnonzero((steps[1:] >= x - power) & (steps[:-1] <= x + power)) for x in load]
        profits = []
        for marginal in map(np.array, product(*near)):
            room = [0 * load + energy, 0 * load, steps[marginal + 1] - load, load - steps[marginal]]
            rows = np.vstack([stock, -stock, net, -net])
            plan = linprog(prices[marginal] @ net, rows, np.concatenate(room), bounds=(0, power))
            profits += [-plan.fun] if plan.success else []
        assert max(profits) == pytest.approx(e.result.payoffs[f"owner[{name}]"], rel=1e-5)
