import highspy
import pyomo.environ as pyo
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import bilevel
from bilevel.testing import oracle, problems
from tests.bilevel.support import close, examples

DIALECTS = ["name", "index", "legacy-names", "name-section-old"]
linear = problems(without=["duals", "leader_costs", "products"])


pytestmark = pytest.mark.filterwarnings("ignore:.*maximises, by a section")


def observes(problem):
    owner = {v.name: f for f in problem.followers for v in f.variables}
    return any(
        owner.get(v, f) is not f for f in problem.followers for r in f.rows for (v,) in r.terms
    )


@examples(50)
@given(problem=linear, dialect=st.sampled_from(DIALECTS), suffix=st.sampled_from(["", ".gz"]))
def test_files_round_trip(tmp_path_factory, problem, dialect, suffix):
    path = tmp_path_factory.getbasetemp() / f"trip.mps{suffix}"
    assume(any(key for f in problem.followers for key in f.objective))
    if observes(problem):
        with pytest.raises(bilevel.BilevelError, match="depends on another's variables"):
            bilevel.write(problem.model(), path)
        return
    bilevel.write(problem.model(), path, dialect=dialect)
    first, second = oracle(problem), oracle(model := bilevel.read(path))
    assert (second.status, second.objective) == (first.status, close(first.objective, 1e-9))
    bilevel.write(model, path, dialect=dialect)
    again = bilevel.read(path)
    assert set(again.follower.y) == set(model.follower.y)
    assert oracle(again).objective == close(first.objective, 1e-9)


def awkward():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["a b", "a_b", 3], bounds=(None, -2))
    m.count = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(domain=pyo.Integers)
    m.f.OBJ = pyo.Constraint(expr=(1, m.f.y + m.count, 4))
    m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
    m.OBJ = pyo.Constraint(expr=m.count <= 5.5)
    m.goal = pyo.Objective(expr=sum(m.x.values()) - m.f.y + 7, sense=pyo.maximize)
    return m


def test_highs_reads_the_same_problem(tmp_path):
    bilevel.write(awkward(), tmp_path / "m.mps")
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(tmp_path / "m.mps")) == highspy.HighsStatus.kOk
    highs.run()
    assert highs.getObjectiveValue() == close(5)
    assert bilevel.read(tmp_path / "m.mps").follower.y["f.y"].is_integer()
    assert oracle(bilevel.read(tmp_path / "m.mps", relax_follower=True)).objective == 2


def test_interdiction_round_trip(tmp_path):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=2 * m.x[0] + m.x[1] <= 1)
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(range(2), bounds=(0, 2))
    m.f.shut = pyo.Constraint([1, 0], rule=lambda f, j: f.y[j] <= 2 * (1 - m.x[j]))
    m.f.room = pyo.Constraint(expr=m.f.y[0] + m.f.y[1] <= 3)
    m.f.gain = pyo.Objective(expr=5 * m.f.y[0] + 3 * m.f.y[1], sense=pyo.maximize)
    m.loss = pyo.Objective(expr=m.f.gain.expr + 1)
    bilevel.write(m, tmp_path / "k.mps", dialect="interdiction")
    assert (tmp_path / "k.aux").read_text().endswith("IB 1\n")
    assert oracle(bilevel.read(tmp_path / "k.mps")).objective == 11
    with pytest.raises(bilevel.BilevelError, match="interdiction dialect needs one binary"):
        bilevel.write(awkward(), tmp_path / "k.mps", dialect="interdiction")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.goal.set_value(m.price), "duals: price"),
        (lambda m: m.goal.set_value(m.count * m.f.y), "products: "),
        (lambda m: m.f.goal.set_value(m.count * m.f.y), "costs that depend on variables: count"),
        (lambda m: m.add_component("one", pyo.SOSConstraint(var=m.x, sos=1)), "SOS.*: one"),
    ],
)
def test_what_the_format_cannot_hold_is_refused(tmp_path, change, message):
    m = awkward()
    m.price = bilevel.Dual(m.f.OBJ)
    change(m)
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.write(m, tmp_path / "m.mps")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_no_file(tmp_path):
    with pytest.raises(bilevel.BilevelError, match=r"Cannot write .*absent"):
        bilevel.write(awkward(), tmp_path / "m.mps", tmp_path / "absent" / "m.aux")
    with pytest.raises(bilevel.BilevelError, match="Give two paths"):
        bilevel.write(awkward(), tmp_path / "m.aux")
    assert not list(tmp_path.iterdir())


def test_wrong_paths_are_refused(tmp_path):
    with pytest.raises(bilevel.BilevelError, match="would hold the MPS format"):
        bilevel.write(awkward(), tmp_path / "m.lp")
    with pytest.raises(bilevel.BilevelError, match="mps must be a file's path, not Concrete"):
        bilevel.write(tmp_path / "m.mps", awkward())
    with pytest.raises(bilevel.BilevelError, match="mps must be a file's path"):
        bilevel.read(None)


def test_a_bound_that_solve_takes_for_infinite_is_written_so(tmp_path):
    m = awkward()
    m.count.setub(1e20)
    bilevel.write(m, tmp_path / "m.mps")
    assert bilevel.read(tmp_path / "m.mps").x["count"].ub is None


def test_a_maximum_that_mibs_would_ignore_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="m.mps maximises.*MibS"):
        bilevel.write(awkward(), tmp_path / "m.mps")
