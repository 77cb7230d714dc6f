import gc
import pickle
import weakref

import pyomo.environ as pyo
import pytest

import bilevel
from bilevel._cli import main
from bilevel.testing import check, oracle, problems
from tests.bilevel.models import market, reservoir
from tests.bilevel.support import LONG, SEED, close
from tests.bilevel.testing.test_kinds import PESSIMISTIC, guarded, model, zeng


def solve(m, **options):
    return bilevel.solve(m, pessimistic=True, **options)


@pytest.mark.parametrize("name", PESSIMISTIC)
def test_known_values(name):
    build, _, value, _ = PESSIMISTIC[name]
    m = build()
    result = solve(m)
    assert result.status == ("infeasible" if value is None else "optimal")
    assert result.objective == close(value, 1e-4)
    if value is None:
        assert "some optimal reply or price breaks a limit" in result.notes[-1]
        return
    sense = next(m.component_data_objects(pyo.Objective, descend_into=False)).sense
    assert sense * result.bound <= sense * value + 1e-9 <= sense * result.objective + 2e-9
    ties = bilevel.ties(m)
    assert (ties.objective, ties.worst, ties.at_risk) == (close(result.objective),) * 2 + ((),)


@pytest.mark.parametrize("kinds", [[], ["quadratic_followers"], ["quadratic_leader"]], ids=str)
def test_generated_problems(kinds):
    def solved(problem):
        result = solve(problem.model(), rel_gap=1e-5, threads=1, time_limit=10)
        statuses.append(result.status)
        return result

    statuses, count = [], (100 if kinds else 2000) if LONG else 10 if kinds else 25
    check(solved, problems(kinds=kinds), examples=count, seed=SEED, pessimistic=True)
    assert statuses.count("feasible") + statuses.count("unknown") <= count // 25


def test_a_wider_gap_buys_a_wider_margin():
    margins = []
    for gap in 1e-6, 1e-4, 1e-2:
        m = market()
        assert solve(m, rel_gap=gap).status == "optimal"
        assert m.price.value == close(1000)
        margins.append(20 - m.offer.value)
    assert 1e-6 < margins[0] < margins[1] < margins[2] < 0.2


def test_no_gap_leaves_no_room_for_a_margin():
    result = solve(market(), rel_gap=0)
    assert (result.status, result.bound) == ("feasible", close(20000, 1e-9))
    assert "too narrow for a safe margin" in result.notes[-1]


@pytest.mark.parametrize("link", ["budget", "integer", "commitment", "sos"])
@pytest.mark.parametrize("method", ["auto", "decompose"])
def test_linked_markets(link, method):
    m = reservoir(3, link=link)
    best = bilevel.solve(m).objective
    result = solve(m, method=method)
    assert (result.status, result.objective) == ("optimal", close(best, 2e-4))
    ties = bilevel.ties(m)
    assert (ties.worst, ties.at_risk) == (close(result.objective), ())


def test_pieces_with_ties_that_cannot_be_escaped_are_solved_apart():
    m = pyo.ConcreteModel()
    for k in range(12):
        m.add_component(f"copy{k}", copy := zeng())
        next(copy.component_data_objects(pyo.Objective, descend_into=False)).deactivate()
    goals = m.component_data_objects(pyo.Objective)
    m.total = pyo.Objective(expr=sum(goal.expr for goal in goals if not goal.active))
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", close(-80 * 12, 1e-4))


def test_a_limit_on_a_tie_among_many():
    m = model(
        [(0, 10)],
        [(0, None)] * 4,
        lambda x, *y: -x,
        lambda x, *y: -sum(y),
        lambda x, *y: [sum(y) <= x],
        lambda x, *y: [y[3] + 0.5 * y[2] <= 3],
    )
    assert solve(m).objective == close(-3, 1e-4)


def test_a_tie_that_harms_only_through_a_follower_that_sees_it():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 4))
    m.first, m.second = bilevel.Follower(), bilevel.Follower()
    m.first.y, m.second.w = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.first.room = pyo.Constraint(expr=m.first.y <= m.x)
    m.first.cost = pyo.Objective(expr=0 * m.first.y)
    m.second.excess = pyo.Constraint(expr=m.second.w >= m.first.y - 2)
    m.second.cost = pyo.Objective(expr=m.second.w)
    m.goal = pyo.Objective(expr=-2 * m.x + m.first.y * -0.5 + 6 * m.second.w)
    exact = oracle(m, pessimistic=True).objective
    result = solve(m)
    assert (result.status, result.objective) == ("optimal", close(exact, 1e-4))
    assert exact > oracle(m).objective


def test_a_rounded_integer_does_not_pass_for_a_margin():
    m = model(
        [(0, 9)],
        [(1, 3), (1, 3)],
        lambda x, y, z: -x,
        lambda x, y, z: -y - z,
        lambda x, y, z: [x - 3 * y <= -1, y + z <= 6],
        integers="i",
    )
    m.price = bilevel.Dual(m.f.rows[1])
    goal = next(m.component_data_objects(pyo.Objective, descend_into=False))
    goal.expr -= m.price
    assert solve(m).objective == close(-7)
    assert oracle(m, pessimistic=True).objective == -7


@pytest.mark.parametrize(("bounds", "expected"), [((None, None), -9), ((-100, 100), 3)])
def test_a_free_variable_that_names_a_part_of_the_objective_follows_the_reply(bounds, expected):
    m = model([(0, 4)], [(0, None)], lambda x, y: x, lambda x, y: 0 * y, lambda x, y: [y <= x])
    m.used, m.bill = pyo.Var(bounds=bounds), pyo.Var()
    m.rows.add(2 * m.used == 2 * m.f.y[0] + 2)
    m.rows.add(m.bill - 2 == m.used - 4 * m.x[0])
    m.cost.expr = m.bill
    result = solve(m)
    assert (result.status, result.objective, m.bill.value) == ("optimal", *[close(expected)] * 2)
    assert m.used.value == close(m.f.y[0].value + 1)
    assert oracle(m, pessimistic=True).objective == expected


@pytest.mark.parametrize("through", ["revenue", "quantity"])
def test_names_for_products_and_their_factors(through):
    m = market()
    m.named = pyo.Var()
    part = m.market.own * (m.price if through == "revenue" else 1)
    m.definition = pyo.Constraint(expr=3 * m.named == part + 6)
    m.profit.expr = (3 * m.named - 6) * (1 if through == "revenue" else m.price)
    assert "can bring the objective to 1000;" in str(bilevel.solve(m))
    assert solve(m).objective == close(20000, 1e-4)
    assert pyo.value(m.profit) == close(20000, 1e-4)


def test_a_warm_start_is_not_made_worse():
    m = market()
    m.offer.value = 20 - 1e-5
    assert solve(m, warmstart=True, rel_gap=1e-2).objective >= 1000 * (20 - 2e-5)


def test_a_solve_without_time_claims_nothing():
    result = solve(m := market(), time_limit=0)
    assert (result.status, result.objective, m.offer.value) == ("unknown", None, None)


@pytest.mark.parametrize("options", [{"method": "bigm", "big_m": 1e4}, {"solver": "scip"}], ids=str)
def test_other_methods_give_the_first_bound(options):
    assert solve(zeng(), **options).objective == close(-80, 1e-4)


def test_refusals():
    m = market()
    with pytest.raises(bilevel.BilevelError, match="pessimistic must be True or False"):
        bilevel.solve(m, pessimistic="yes")
    m.one = pyo.SOSConstraint(rule=lambda m: [m.market.own, m.market.rival], sos=1)
    with pytest.raises(bilevel.BilevelError, match=r"SOS constraint: market.own, market.rival"):
        solve(m)


def test_the_command(tmp_path, capfd):
    bilevel.write(zeng(), tmp_path / "zeng.mps")
    assert main(["solve", str(tmp_path / "zeng.mps")]) == 0
    assert "can bring the objective to 26.4; pessimistic=True (--pess" in capfd.readouterr().out
    assert main(["solve", str(tmp_path / "zeng.mps"), "--pessimistic"]) == 0
    out = capfd.readouterr().out
    assert "objective  -80\n" in out
    assert "ties" not in out


def test_the_summary_warns_only_of_ties_that_matter():
    m = market()
    result, alive = bilevel.solve(m), weakref.ref(m)
    del m
    gc.collect()
    assert alive() is None
    assert "can bring the objective to 1000;" in str(pickle.loads(pickle.dumps(result)))
    assert "break the leader's constraints" in str(bilevel.solve(guarded(0)))
    m = market()
    m.offer.setub(19)
    assert "ties" not in str(bilevel.solve(m))


@pytest.mark.parametrize("case", ["case24", "case73", "case118"])
def test_an_independent_clearing_pays_what_is_reported(case, shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "markets")
    markets = __import__("models")
    m, network = markets.offers(case, 1, seed=1), markets.network(case)
    result = solve(m)
    assert result.status == "optimal"
    bids = {key[:2]: offer.value for key, offer in m.offer.items()}
    cleared = markets.clear(network, markets.peak_day(1)[0], network.cost | bids)
    earned = sum(
        (cleared.price[network.units[g][0]] - network.cost[g, k]) * cleared.p[g, k] for g, k in bids
    )
    assert earned >= result.objective - 1e-6 * abs(earned)
