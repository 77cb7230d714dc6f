"""The oracle, the strategies and `check` themselves."""

import ast
import pickle
import subprocess
import sys
from collections import Counter
from fractions import Fraction
from pathlib import Path

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bilevel
import bilevel.testing
from bilevel.testing import FEATURES, Disagreement, Problem, check, oracle, problems
from bilevel.testing._exact.polyhedron import Polyhedron
from tests.bilevel.support import close, drawn, examples


def market():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=100, mutable=True)
    m.offer = pyo.Var(bounds=(0, 100))
    m.f = bilevel.Follower()
    m.f.g = pyo.Var(range(4), bounds=lambda _, k: (0, [None, 40, 40, 100][k]))
    m.f.offered = pyo.Constraint(expr=m.offer >= m.f.g[0])
    m.f.balance = pyo.Constraint(expr=sum(m.f.g.values()) == m.demand)
    m.f.cost = pyo.Objective(expr=50 * m.f.g[1] + 100 * m.f.g[2] + 1000 * m.f.g[3])
    m.price = bilevel.Dual(m.f.balance)
    m.profit = pyo.Objective(expr=m.price * m.f.g[0], sense=pyo.maximize)
    return m


def test_price_times_quantity_with_a_price_that_is_not_unique():
    answer = oracle(market())
    assert (answer.objective, answer.values["offer"], answer.values["price"]) == (20000, 20, 1000)


@pytest.mark.parametrize(("sense", "price"), [(pyo.minimize, 3), (pyo.maximize, -3)])
def test_a_dual_is_the_derivative_in_the_followers_sense(sense, price):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.f = bilevel.Follower()
    m.f.y = pyo.Var()
    m.f.floor = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = pyo.Objective(expr=price * m.f.y, sense=sense)
    m.price = bilevel.Dual(m.f.floor)
    m.goal = pyo.Objective(expr=m.x / 3)
    assert oracle(m).values == {"x": 1, "price": price, "f.y": 1}
    assert oracle(m).objective == Fraction(1, 3)


@pytest.mark.parametrize(
    ("objective", "upper", "domain", "expected"),
    [
        (lambda x, y: x * y - 3 * x, 4, pyo.Reals, Fraction(-9, 4)),
        (lambda x, y: x * y - 3 * x, None, pyo.Reals, Fraction(-9, 4)),
        (lambda x, y: x * y - 3 * x, 4, pyo.Integers, -2),
        (lambda x, y: x - y**2, 4, pyo.Reals, -12),
        (lambda x, y: 1000 * x - 0.001 * x * y, None, pyo.Reals, "unbounded"),
    ],
)
def test_products_that_no_identity_removes(objective, upper, domain, expected):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, upper), domain=domain)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var()
    m.f.floor = pyo.Constraint(expr=m.f.y >= m.x)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.goal = pyo.Objective(expr=objective(m.x, m.f.y))
    answer = oracle(m)
    assert expected in (answer.objective, answer.status)


def test_what_the_oracle_cannot_do_is_refused():
    with pytest.raises(bilevel.BilevelError, match="too large"):
        oracle(market(), max_nodes=2)
    m = market()
    m.circle = pyo.Constraint(expr=m.offer**2 <= 2)
    with pytest.raises(bilevel.BilevelError, match="circle"):
        oracle(m)
    m = market()
    m.f.g[2].domain = pyo.Integers
    with pytest.raises(bilevel.BilevelError, match="integer variables, so no dual price"):
        oracle(m)


small = st.integers(-3, 3)


@examples(100)
@given(
    st.lists(st.tuples(small, small, small, small, st.booleans()), max_size=6),
    st.tuples(small, small, small),
)
def test_the_exact_simplex_agrees_with_scipy(rows, cost):
    from scipy.optimize import linprog

    region = Polyhedron(free=2, nonnegative=1)
    feasible = all(
        region.require({(0,): a, (1,): b, (2,): c, (): d}, equal=equal) is not None
        for a, b, c, d, equal in rows
    )
    sides = [(0, 0, 0, 1)] + [
        tuple(s * a for a in r[:4]) for r in rows for s in (1, -1)[: 1 + r[4]]
    ]

    def reference(cost):
        matrix, limits = [[-a for a in row[:3]] for row in sides], [row[3] for row in sides]
        return linprog(cost, matrix, limits, bounds=[(None, None), (None, None), (0, None)])

    assert feasible == reference((0, 0, 0)).success
    if feasible:
        value = region.minimize(region.restrict({(j,): a for j, a in enumerate(cost)})[0])
        assert reference(cost).fun == close(value)


@examples(40)
@given(problems())
def test_a_printed_problem_reads_back(problem):
    first, second = oracle(problem), oracle(problem.model())
    assert (second.status, second.objective) == (first.status, first.objective)


def test_followers_that_see_each_others_prices_read_back():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(1, 2))
    m.f = bilevel.Follower([0, 1])
    for k, f in m.f.items():
        f.y = pyo.Var()
        f.floor = pyo.Constraint(expr=f.y >= 0)
        f.cost = pyo.Objective(expr=(k + 2) * f.y)
    m.price = bilevel.Dual(m.f[:].floor, bounds=(0, 9))
    for k, f in m.f.items():
        f.floor.set_value(f.y >= m.x + m.price[1 - k])
    m.goal = pyo.Objective(expr=m.f[0].y + 10 * m.f[1].y)
    assert oracle(Problem.from_model(m).model()).objective == 34
    check(m)


def features(problem):
    leader, followers = problem.leader, problem.followers
    rows = [row for f in followers for row in f.rows]
    own = {v.name: v for f in followers for v in f.variables}
    numbers = [
        abs(a)
        for f in followers
        for part in (f.objective, *(r.terms for r in f.rows))
        for a in part.values()
    ]
    answer = oracle(problem)
    at = answer.values

    def tight(f):
        bodies = [(r, sum(a * at[k[0]] for k, a in r.terms.items())) for r in f.rows]
        bodies += [(v, at[v.name]) for v in f.variables]
        return sum(value in (item.lower, item.upper) for item, value in bodies)

    found = {
        "bad_scaling": any(not 1e-2 < a < 1e3 for a in numbers),
        "blocks": any(len(f.variables) > 6 for f in followers),
        "coupling_rows": any(v in own for row in leader.rows for key in row.terms for v in key),
        "degeneracy": at and any(tight(f) > len(f.variables) for f in followers),
        "duals": any(v in problem.duals for key in leader.objective for v in key),
        "equalities": any(row.lower == row.upper for row in rows),
        "free_variables": any(v.lower is None and v.upper is None for v in own.values()),
        "integer_leader": any(v.integer for v in leader.variables),
        "leader_costs": any(len(key) > 1 for f in followers for key in f.objective),
        "products": any(len(key) > 1 for key in leader.objective),
        "several_followers": len(followers) > 1,
        answer.status: True,
    }
    return {name for name, present in found.items() if present}


def covered(strategy, count):
    return Counter(name for p in drawn(strategy, examples(count, count)) for name in features(p))


def test_the_strategy_covers_every_feature():
    seen = covered(problems(), 200)
    assert {name for name, n in seen.items() if n >= 2} == FEATURES | {"optimal"}
    assert seen["optimal"] >= 80


def test_features_can_be_left_out():
    assert set(covered(problems(only=[]), 60)) <= {"optimal", "degeneracy"}  # by coincidence
    with pytest.raises(bilevel.BilevelError, match="dual_prices"):
        problems(without=["dual_prices"])


def test_the_oracle_imports_nothing_of_the_compiler():
    for path in Path(bilevel.testing.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("bilevel."):
                assert node.module.startswith(("bilevel.testing", "bilevel._errors")), path


def test_only_the_strategies_need_hypothesis():
    script = "import sys; sys.modules['hypothesis'] = None\n"
    script += "from bilevel.testing import oracle, check; print('ready')\n"
    script += "from bilevel.testing import problems"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "ready\n"
    assert "pip install hypothesis" in run.stderr


def test_check_solves_a_copy_of_a_users_model():
    m = market()
    check(m)
    assert m.offer.value is None


def claim(status, objective=None, bound=None):
    return bilevel.Result(bilevel.Status(status), objective, bound, None, True, 0.0, "mine")


@pytest.mark.parametrize("right", [20000, 20000.5, "unknown", claim("feasible", 100, 30000)])
def test_check_accepts_what_is_possible(right):
    check(lambda _: right, market())


@pytest.mark.parametrize(
    "wrong",
    [
        19990,
        20010,
        float("nan"),
        "infeasible",
        "unbounded",
        claim("feasible", 20010),
        claim("feasible", 100, 19000),
        claim("unknown", None, 19000),
    ],
)
def test_check_rejects_what_is_not(wrong):
    with pytest.raises(Disagreement, match="exact answer: optimal, objective 20000") as caught:
        check(lambda _: wrong, market())
    assert oracle(pickle.loads(pickle.dumps(caught.value)).problem.model()).objective == 20000


def test_check_refuses_a_function_that_reformulates_nothing():
    with pytest.raises(bilevel.BilevelError, match="still has a Follower"):
        check(Problem.model, market())
    with pytest.raises(bilevel.BilevelError, match="returned None"):
        check(lambda _: None, market())


def test_check_refuses_what_it_would_ignore_or_misread():
    m = market()
    for arguments, options, message in (
        ((m, problems()), {}, "Drop problems"),
        ((m.f,), {}, "f is a follower"),
        ((pyo.AbstractModel(),), {}, "is abstract"),
        ((m,), {"tolerance": float("inf")}, "tolerance must be"),
        ((len,), {"examples": 0}, "examples must be"),
        ((len, [m]), {}, "not a list"),
        ((lambda _: True, m), {}, "returned True"),
    ):
        with pytest.raises(bilevel.BilevelError, match=message):
            check(*arguments, **options)
    m.f.g[1].fix()
    with pytest.raises(bilevel.BilevelError, match=r"f.g\[1\], which has no value"):
        oracle(m)


def test_the_oracle_reads_huge_limits_as_solve_does():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(-1e30, 0))
    m.row = pyo.Constraint(expr=m.x >= -1e20)
    m.goal = pyo.Objective(expr=m.x)
    assert oracle(m).status == "unbounded"
    check(m)


def test_the_script_keeps_an_integer_dual():
    m = market()
    m.whole = bilevel.Dual(m.f.offered, domain=pyo.Integers)
    assert Problem.from_model(m).model().whole.is_integer()


@pytest.mark.parametrize(("side", "status"), [(0, "optimal"), (-1, "infeasible")])
def test_the_script_keeps_a_row_without_variables(side, status):
    m = market()
    m.empty = pyo.Constraint(expr=0 * m.offer <= side)
    assert oracle(Problem.from_model(m).model()).status == status


def test_a_reference_to_a_row_is_read_once_or_refused():
    m = market()
    m.again = pyo.Reference(m.f.balance)
    assert oracle(m).objective == 20000
    m.off = pyo.Block()
    m.off.cap = pyo.Constraint(expr=m.offer <= 1)
    m.revived = pyo.Reference(m.off.cap)
    m.off.deactivate()
    m.revived.activate()
    with pytest.raises(bilevel.BilevelError, match=r"off\.cap"):
        oracle(m)
