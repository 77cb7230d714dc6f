import pickle
import re
import runpy
import shutil
import subprocess

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import bilevel
from tests.bilevel.methods.models import interdiction, market

pytestmark = pytest.mark.filterwarnings("ignore:In an MPS file the objective is negated")
SIGN = {"lp": 1, "mps": -1}


def scip_optimum(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getObjVal()


def highs_optimum(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) == highspy.HighsStatus.kOk
    highs.run()
    return highs.getObjectiveValue()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("method", ["sos1", "bigm", "strong-duality"])
def test_files_have_the_optimum_and_readable_labels(tmp_path, method, suffix):
    path = tmp_path / f"market.{suffix}"
    bilevel.reformulate(market(), method).write(path)
    assert "stationarity(market.g(peak))" in path.read_text()
    assert "multiplier(market.offered)" in path.read_text()
    assert scip_optimum(path) == pytest.approx(SIGN[suffix] * 20000, rel=1e-5)
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_awkward_names_stay_apart(tmp_path, suffix):
    m = market()
    m.extra = pyo.Var(["a b", "a_b", "é", "e", "x" * 300, "x" * 301], bounds=(0, 1))
    m.multiplier, m.free, m.e1 = (pyo.Var(bounds=(0, 1)) for _ in range(3))
    m.notes = pyo.Var(bounds=(0, 1))
    m.profit.expr += sum(m.extra.values()) + m.multiplier + m.free + m.e1 + m.notes
    bilevel.reformulate(m, "bigm").write(path := tmp_path / f"m.{suffix}")
    assert highs_optimum(path) == pytest.approx(SIGN[suffix] * 20010)


def cbc_optimum(path):
    log = subprocess.run(["cbc", path, "solve"], capture_output=True, text=True, check=True).stdout
    return float(re.search(r"Objective value: +(\S+)", log)[1])


def glpsol_optimum(path):
    kind, report = "--lp" if path.suffix == ".lp" else "--freemps", path.with_suffix(".txt")
    subprocess.run(["glpsol", kind, path, "-o", report], capture_output=True, check=True)
    return float(re.search(r"Objective: +\S+ = (\S+)", report.read_text())[1])


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("reader", [cbc_optimum, glpsol_optimum, highs_optimum, scip_optimum])
def test_every_reader_finds_the_same_problem(tmp_path, reader, sense, suffix):
    program = reader.__name__.removesuffix("_optimum")
    if program in ("cbc", "glpsol") and not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    m = market()
    m.n = pyo.Var(
        range(3), domain=pyo.Integers, bounds={0: (0, None), 1: (None, -2), 2: (None, None)}
    )
    m.u, m.w = pyo.Var(bounds=(None, -1.5)), pyo.Var()
    m.rows = pyo.ConstraintList()
    for row in m.n[0] <= 7.5, m.n[1] >= -4.5, (-3.5, m.n[2], 9), m.u >= -6, m.w >= -0.25:
        m.rows.add(row)
    gain = m.profit.expr + m.n[0] - m.n[1] - m.n[2] - m.u - m.w + 100
    m.profit.set_value(-int(sense) * gain)
    m.profit.sense = sense
    bilevel.reformulate(m, "bigm").write(path := tmp_path / f"m.{suffix}")
    sign = SIGN[suffix] if sense == pyo.maximize else -1
    assert reader(path) == pytest.approx(sign * 20120.25)


def test_a_negated_objective_is_announced_and_can_be_declined(tmp_path):
    single, path = bilevel.reformulate(market(), "bigm"), tmp_path / "m.mps"
    with pytest.warns(UserWarning, match="objective is negated"):
        single.write(path)
    assert "negated" in path.read_text().splitlines()[0]
    single.write(path, io_options={"skip_objective_sense": False})
    assert highs_optimum(path) == pytest.approx(20000)


def test_variable_called_dual_is_not_taken_for_a_suffix():
    m = market()
    m.dual = bilevel.Dual(m.market.offered)
    single = bilevel.reformulate(m, "bigm")
    pyo.SolverFactory("appsi_highs").solve(single)
    assert single.dual_.value == pytest.approx(-1000)


def test_source_keeps_its_names_and_is_left_alone():
    m = interdiction()
    single = bilevel.reformulate(m, "bigm")
    assert isinstance(single, pyo.ConcreteModel)
    assert single.cut[3].is_binary()
    assert (str(single.budget.body), single.budget.ub) == (str(m.budget.body), 2)
    assert single.f.take[2].name == "f.take[2]"
    assert all(v.value is None for v in m.component_data_objects(pyo.Var))


def test_solution_maps_back_even_from_a_clone():
    m = market()
    single = bilevel.reformulate(m, "bigm").clone()
    with pytest.raises(bilevel.BilevelError, match="holds no solution"):
        single.restore()
    pyo.SolverFactory("highs").solve(single)
    result = single.restore()
    assert (result.status, result.verified) == ("feasible", True)
    assert (result.objective, m.offer.value, m.price.value) == pytest.approx((20000, 20, 1000))


def test_added_row_is_respected():
    m = market()
    single = bilevel.reformulate(m, "bigm")
    single.cap = pyo.Constraint(expr=single.offer <= 12)
    pyo.SolverFactory("highs").solve(single)
    assert single.restore().objective == pytest.approx(12000)


def with_no_reply(m):
    single = bilevel.reformulate(m, "bigm")
    for variable in single.component_data_objects(pyo.Var):
        variable.set_value(0, skip_validation=True)
    single.offer.value = 50
    return single


def test_a_wrong_reply_is_replaced_at_the_same_decision():
    m = market()
    result = with_no_reply(m).restore()
    assert (result.status, result.objective, m.offer.value) == ("feasible", pytest.approx(5000), 50)
    assert "market.balance is violated; only its decision was kept" in result.notes[0]


def test_wrong_solution_is_not_loaded():
    m = market()
    m.dear = pyo.Constraint(expr=m.price >= 500)
    result = with_no_reply(m).restore()
    assert (result.status, result.verified, m.offer.value) == ("unknown", False, None)
    assert "is violated" in result.notes[-1]


@pytest.mark.parametrize(
    "call",
    [
        lambda m: str(bilevel.ties(m)) and bilevel.ties(m).range(m.market.balance),
        bilevel.diagnose,
        lambda m: str(bilevel.kkt(m)),
        lambda m: with_no_reply(m).restore(),
    ],
)
def test_the_users_own_highs_may_choose_its_threads_afterwards(call):
    highspy.Highs.resetGlobalScheduler(True)
    m = market()
    m.offer.value = 20
    call(m)
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    try:
        assert highs.maximize(highs.addVariable(ub=1)) == highspy.HighsStatus.kOk
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_a_point_whose_pairs_leaked_is_restored(shared):
    """Three costs within 0.001 of each other, which the big-M rows blur."""
    m = runpy.run_path(shared / "faults/answers/restore_export.py")["build"]()
    single = bilevel.reformulate(m, "bigm")
    pyo.SolverFactory("highs").solve(single)
    result = single.restore()
    assert (result.verified, result.objective) == (True, pytest.approx(9648.8515))


def test_pickle_keeps_the_model_but_not_the_way_back():
    copy = pickle.loads(pickle.dumps(bilevel.reformulate(market(), "bigm")))
    assert bilevel.solve(copy).objective == pytest.approx(20000)
    with pytest.raises(bilevel.BilevelError, match="Reformulate again"):
        copy.restore()


def test_guesses_are_noted():
    assert "big_m is not proven" in bilevel.reformulate(market(), big_m=1e4).notes[0]
    assert "only a grid" in bilevel.reformulate(market(), grid=5).notes[0]
    assert "too large" in bilevel.reformulate(market(), big_m=1e9).notes[1]


def test_refusals(tmp_path):
    with pytest.raises(bilevel.BilevelError, match="no single model"):
        bilevel.reformulate(market(), "decompose")
    single = bilevel.reformulate(market())
    with pytest.raises(bilevel.BilevelError, match=r"\.lp or \.mps"):
        single.write(tmp_path / "model.txt")
    with pytest.raises(bilevel.BilevelError, match="Cannot write"):
        single.write(tmp_path / "absent" / "model.lp")
    with pytest.raises(bilevel.BilevelError, match="no writer"):
        single.write(tmp_path / "model.json")
