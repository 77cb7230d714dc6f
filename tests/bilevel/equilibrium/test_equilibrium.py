import _thread
import pickle
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest

import bilevel
from benchmarks.ties import oligopoly
from tests.bilevel.equilibrium import games
from tests.bilevel.support import LONG, close

slow = pytest.mark.skipif(not LONG, reason="set BILEVEL_PROFILE=long")


def decisions(m):
    return [firm.x.value for firm in m.firm.values()]


def certified(m, **options):
    result = bilevel.equilibrium(m, **options)
    assert (result.status, result.notes) == ("equilibrium", ())
    for name, payoff in result.payoffs.items():
        goal = next(m.find_component(name).component_data_objects(pyo.Objective))
        assert pyo.value(goal) == close(payoff, 1e-9)
        assert 0 <= result.regrets[name] <= 1e-5 * max(abs(payoff), 1)
    return result


@pytest.mark.parametrize(
    ("build", "expected", "payoffs"),
    [
        (lambda: games.pang_fukushima(1), [0, 1], [0, -0.5]),
        (lambda: games.cournot_line(0), [500, 500], [25000] * 2),
        (lambda: games.cournot_line(58), [2000 / 3] * 2, [200000 / 9] * 2),
        pytest.param(games.stackelberg, [4, 4], [16 / 3] * 2, marks=slow),
        (games.forward_sales, [2.4, 2.4], [11.52] * 2),
    ],
    ids=["Pang and Fukushima", "no line", "replies cycle", "Stackelberg", "forward sales"],
)
def test_the_only_equilibrium(build, expected, payoffs):
    result = certified(m := build())
    assert decisions(m) == pytest.approx(expected, rel=1e-3, abs=1e-9)
    assert result.payoffs == {f"firm[{i}]": close(payoffs[i], 1e-3) for i in range(2)}


def test_leaders_with_followers_of_their_own():
    result = certified(m := games.own_followers())
    assert (m.a.x.value, result.payoffs["b"]) == (close(25 / 9), close(-5))
    assert 5 - 1e-6 <= m.b.x.value <= 6 + 1e-6


def test_two_leaders_do_not_both_count_on_one_tie():
    m = games.pool()
    m.firm[0].x.value = m.firm[1].x.value = 2.9  # each would stay, if it won the tie
    result = certified(m, warmstart=True, count=2, starts=4)
    found = []
    for each in result.equilibria:
        each.load()
        first, second = decisions(m)
        assert first <= 8 / 3 + 1e-4 if second > first else second <= 7 / 3 + 1e-4
        found.append([round(payoff, 3) for payoff in each.payoffs.values()])
    assert len(found) == 2
    with pytest.raises(bilevel.BilevelError, match="has no model"):
        pickle.loads(pickle.dumps(result)).equilibria[0].load()
    assert all(payoffs in ([8, 6], [12, 4]) for payoffs in found)


def test_a_tied_price_that_both_prefer_is_shared():
    m = games.withholding()
    m.firm[0].x.value, m.firm[1].x.value = 8, 12
    assert certified(m, warmstart=True).payoffs == {"firm[0]": close(8000), "firm[1]": close(12000)}
    certified(m)
    assert sum(decisions(m)) in (close(20), close(100))


def test_the_least_regret_where_there_is_no_equilibrium():
    m = games.pang_fukushima()
    result = bilevel.equilibrium(m, starts=2)
    assert (result.status, result.equilibria) == ("unknown", ())
    assert "does not prove" in str(result)
    a, b = decisions(m)

    def y(a, b):
        return max(0, 1 - a - b)

    first = a / 2 + y(a, b) - (1 - b) / 2
    second = -b / 2 - y(a, b) - min(-y(a, 0), -0.5)
    assert list(result.regrets.values()) == [close(first), close(second)]
    assert 1 / 8 - 1e-6 <= max(first, second) <= 0.14


@pytest.mark.parametrize("name", ["pay as bid", pytest.param("line", marks=slow)])
def test_no_false_equilibrium(name):
    m, least = (games.cournot_line(56), 0.4) if name == "line" else (games.pool(True), 0.78)
    m.firm[0].x.value = m.firm[1].x.value = 2000 / 3 if name == "line" else 2.9
    result = bilevel.equilibrium(m, warmstart=True, starts=1)
    assert result.status == "unknown"
    assert max(result.regrets.values()) >= least


def table_game(tables):
    """Each picks one of three columns, and the market only repeats the pair."""
    m, x, f = games.two_leaders([(0, 2)] * 2, pyo.Integers)
    f.y = pyo.Var(range(3), range(3), bounds=(0, None))
    f.one = pyo.Constraint(expr=sum(f.y.values()) == 1)
    f.distance = pyo.Objective(
        expr=sum((a * a - 2 * a * x[0] + b * b - 2 * b * x[1]) * y for (a, b), y in f.y.items())
    )
    return games.maximising(m, [sum(int(t[key]) * f.y[key] for key in f.y) for t in tables])


@pytest.mark.parametrize("seed", range(40) if LONG else [0, 3])
def test_finite_games_against_their_tables(seed):
    first, second = tables = np.random.default_rng(seed).integers(0, 20, (2, 3, 3))
    stable = {
        (a, b)
        for a, b in product(range(3), repeat=2)
        if first[a, b] == first[:, b].max() and second[a, b] == second[a].max()
    }
    result = bilevel.equilibrium(m := table_game(tables), count=9, starts=1)
    assert result.status == ("equilibrium" if stable else "none")
    assert {each.load() or tuple(decisions(m)) for each in result.equilibria} == stable


def test_none_is_proven_over_finite_choices():
    result = bilevel.equilibrium(games.pang_fukushima(domain=pyo.Binary))
    assert (result.status, max(result.regrets.values())) == ("none", close(0.5))


def test_a_profile_that_a_rule_for_ties_would_hold_is_not_refuted():
    m, _, f = games.two_leaders([(0, 0)] * 2, pyo.Integers)
    f.share = pyo.Var(bounds=(0, 1))
    f.cost = pyo.Objective(expr=0 * f.share)
    result = bilevel.equilibrium(games.maximising(m, [f.share, 1 - f.share]))
    assert (result.status, list(result.regrets.values())) == ("unknown", [close(0.5)] * 2)


def test_a_constraint_binds_its_own_leader_and_one_outside_binds_all():
    m, x, _ = games.two_leaders([(0, 10)] * 2)
    m.del_component(m.market)
    m.firm[0].room = pyo.Constraint(expr=x[0] + x[1] <= 7)
    m.shared = pyo.Constraint(expr=x[1] <= 5)
    certified(games.maximising(m, x))
    assert decisions(m) == [close(2), close(5)]
    m.clash = pyo.Constraint(expr=x[0] >= 8)
    result = bilevel.equilibrium(m, starts=1)
    assert (result.status, result.payoffs) == ("none", {})


def test_the_answer_does_not_depend_on_the_threads():
    one, two = (bilevel.equilibrium(games.withholding(), threads=k) for k in (1, 2))
    assert (one.payoffs, one.regrets, one.profiles) == (two.payoffs, two.regrets, two.profiles)


def test_a_time_limit_and_ctrl_c_return_the_best_profile():
    assert bilevel.equilibrium(games.pool(True), time_limit=0).notes == (
        "stopped at the time limit of 0 s",
    )
    seen = []

    def interrupt(now):
        if now.objective is not None and not seen:
            seen.append(now.objective)
            _thread.interrupt_main()

    result = bilevel.equilibrium(m := games.pool(True), progress=interrupt)
    assert (result.status, result.interrupted) == ("unknown", True)
    assert max(result.regrets.values()) <= seen[0]
    assert pyo.value(m.firm[0].profit) == close(result.payoffs["firm[0]"])


def test_solve_names_equilibrium_and_takes_one_leader():
    m = games.withholding()
    with pytest.raises(bilevel.BilevelError, match=r"firm\[0\], firm\[1\]. Call bilevel.equilibr"):
        bilevel.solve(m)
    m.firm[1].x.fix(5)
    m.firm[1].deactivate()
    assert bilevel.solve(m).objective == close(15000)
    assert certified(m).payoffs == {"firm[0]": close(15000)}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.firm.deactivate(), "no active Leader"),
        (lambda m: m.firm[1].deactivate(), r"No leader or follower decides firm\[1\].x"),
        (lambda m: m.firm[1].profit.deactivate(), r"Leader firm\[1\] has no active objective"),
        (lambda m: m.add_component("total", pyo.Objective(expr=m.price)), "total is no Leader's"),
        (lambda m: m.market.add_component("inner", bilevel.Leader()), "market.inner lies inside"),
        (lambda m: m.firm[0].add_component("inner", bilevel.Leader()), "inner lies inside"),
    ],
)
def test_refused_models(change, message):
    change(m := games.withholding())
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.equilibrium(m)


@pytest.mark.parametrize("option", [{"starts": 0}, {"count": 1.5}, {"rel_gap": -1}])
def test_refused_options(option):
    with pytest.raises(bilevel.BilevelError, match=next(iter(option))):
        bilevel.equilibrium(games.withholding(), **option)


def test_three_firms_on_a_network(shared, monkeypatch):
    monkeypatch.syspath_prepend(shared / "markets")
    m = oligopoly(__import__("models"), "case24")
    result = certified(m)
    for firm in m.firm.values():
        firm.offer.fix()
        firm.deactivate()
    m.firm[0].activate()
    m.firm[0].offer.unfix()
    assert bilevel.solve(m).objective == close(result.payoffs["firm[0]"], 1e-4)
