"""The mid-size generators and their judge."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from random import Random

import pyomo.environ as pyo
import pytest
from hypothesis import given

import bilevel
from bilevel.testing import Problem, agreement, market, oracle, problems
from bilevel.testing._midsize.confirm import flaw
from bilevel.testing._midsize.forms import forms
from bilevel.testing._midsize.markets import pairs, planted
from bilevel.testing._midsize.shapes import REACH, SHAPES
from tests.bilevel.support import examples
from tests.bilevel.testing.test_oracle import market as small_market


@pytest.mark.parametrize("quadratic", [False, True])
def test_the_planted_point_is_feasible_in_every_form(quadratic):
    for seed in range(len(SHAPES)):
        problem, point = planted(seed, quadratic)
        assert 30 <= pairs(problem) <= 400
        squares = [key for f in problem.followers for key in f.objective if key[1:] == key[:1]]
        assert bool(squares) == quadratic
        for form in forms(problem, Random(seed), REACH):
            assert flaw(form.natural, form.completed(point)) is None, (seed, form.changes)


def test_a_seed_gives_one_problem():
    assert market(3) == market(3) != market(3 + len(SHAPES))
    with pytest.raises(bilevel.BilevelError, match="seed must be"):
        market("3")


def two_hours():
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 60))
    m.hour = bilevel.Follower([70.5, 41.25])
    for load, f in m.hour.items():
        f.own, f.rival = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, 40))
        f.shed = pyo.Var(bounds=(0, None))
        f.offered = pyo.Constraint(expr=f.own <= m.offer)
        f.balance = pyo.Constraint(expr=f.own + f.rival + f.shed == load)
        f.cost = pyo.Objective(expr=40 * f.own + 40.001 * f.rival + 900 * f.shed)
        f.price = bilevel.Dual(f.balance)
    m.profit = pyo.Objective(expr=sum(f.price * f.own for f in m.hour.values()), sense=pyo.maximize)
    return m


def test_a_disguise_keeps_the_exact_optimum():
    seen = set()
    for seed in range(8):
        for k, form in enumerate(forms(Problem.from_model(two_hours()), Random(seed), REACH)):
            optimum = oracle(form.written).objective / form.factors["leader"]
            if k % 3 == 0:
                plain = optimum
            assert optimum == plain, form.changes
            seen |= {change.split()[0] for change in form.changes}
    assert seen >= {"idle", "weighted", "rare", "kW", "W", "whole", "x", "a"}


@examples(25)
@given(problems(size=2, without=["bad_scaling"], kinds=["quadratic_followers"]))
def test_the_lp_confirms_the_oracles_points(problem):
    if values := oracle(problem).values:
        assert flaw(problem, {name: float(value) for name, value in values.items()}) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"offer": 61}, "a bound of offer is broken"),
        ({"offer": 30}, "offered is broken"),
        ({"hour[70.5].price": 900.1}, "not optimal"),
        ({"hour[41.25].price": 40}, "not optimal"),
        ({"hour[41.25].own": 29.5, "hour[41.25].rival": 11.75}, "not optimal"),  # dearer by 0.001
        ({"offer": float("nan")}, "offer is nan"),
    ],
)
def test_the_lp_rejects_a_point_that_is_slightly_off(change, message):
    problem = Problem.from_model(two_hours())
    point = {name: float(value) for name, value in oracle(problem).values.items()}
    assert point["offer"] == 30.5 and flaw(problem, point) is None
    assert message in flaw(problem, point | change)


def exact(model):
    """The oracle as a solver."""
    answer = oracle(model)
    for name, value in answer.values.items():
        model.find_component(name).set_value(float(value), skip_validation=True)
    best = float(answer.objective)
    return bilevel.Result(bilevel.Status.optimal, best, best, 0.0, True, 0.0, "oracle")


def without_a_point(status):
    return lambda _: bilevel.Result(bilevel.Status(status), None, None, None, False, 0.0, "")


def timid(model):
    model.offer.setub(0)
    return exact(model)


def careless(model):
    result = exact(model)
    model.offer.value = 0
    return result


def boastful(model):
    result = exact(model)
    return replace(result, objective=result.objective * 1.01, bound=None)


def low_bound(model):
    result = exact(model)
    return replace(result, status=bilevel.Status.feasible, bound=result.bound * 0.999)


def test_each_kind_of_wrong_answer_is_caught():
    wrong = {
        "the claim of the optimum": timid,
        "offered is broken": careless,
        "but the point gives": boastful,
        "the claim of the bound": low_bound,
        "the claim of infeasibility": without_a_point("infeasible"),
        "has an optimum": without_a_point("unbounded"),
        "ZeroDivisionError": lambda _: 1 / 0,
    }
    right = {"exact": exact, "idle": without_a_point("unknown")}
    runs = agreement(small_market(), right | wrong)
    assert len(runs) == 6 * len(right | wrong)
    for run in runs:
        assert run.fault is None if run.solver in right else run.solver in run.fault, str(run)


def test_the_planted_point_alone_refutes_infeasible():
    runs = agreement(4, {"never": without_a_point("infeasible")})
    assert all("the planted point" in run.fault for run in runs)


def test_what_cannot_be_judged_is_refused():
    m = small_market()
    with pytest.raises(bilevel.BilevelError, match="solvers must map"):
        agreement(m, bilevel.solve)
    m.f.g[1].domain = pyo.Integers
    with pytest.raises(bilevel.BilevelError, match=r"integer f\.g\[1\]"):
        agreement(m, {"auto": bilevel.solve})


def test_the_long_run_tests_another_checkout(tmp_path):
    """Here, one whose `solve` calls everything infeasible."""
    ours = Path(bilevel.__file__)
    (tmp_path / "bilevel").mkdir()
    (tmp_path / "bilevel" / "__init__.py").write_text(
        f"__path__.append({str(ours.parent)!r})\n{ours.read_text(encoding='utf-8')}\n"
        "def solve(model, **options):\n"
        "    return __getattr__('Result')('infeasible', None, None, None, False, 0.0, 'auto')\n",
        encoding="utf-8",
    )
    command = [sys.executable, Path(__file__).parents[3] / "benchmarks" / "agreement.py"]
    command += ["--first", "4", "--count", "1", "--checkout", tmp_path, "--save", tmp_path]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1 and "| all | 6 | 0 | 0 | 0 | 0 | 6 |" in run.stdout, run.stderr
    assert "--first 4 --count 1" in run.stdout
    assert (tmp_path / "seed_4_form_0.py").read_text() == f"{market(4)}\n"
