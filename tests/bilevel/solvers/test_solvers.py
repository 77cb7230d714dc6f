import pyomo.environ as pyo
import pytest

import bilevel
from tests.bilevel.methods.models import dense, hours, interdiction, market
from tests.bilevel.solvers.support import LIBRARIES, installed

OPEN = ["highs", "scip", "appsi_highs", "scip_direct", "cbc", "glpk"]
COMMERCIAL = [
    name for name in pyo.SolverFactory if name.removeprefix("appsi_").startswith(LIBRARIES)
]


@pytest.fixture(params=[*OPEN, *COMMERCIAL])
def solver(request):
    return installed(request.param)


@pytest.mark.parametrize(
    ("build", "method", "optimum"),
    [(market, "auto", 20000), (interdiction, "strong-duality", 15)],
)
def test_solver_proves_the_optimum_by_itself(solver, build, method, optimum, capfd):
    m = build()
    next(m.component_objects(pyo.Objective)).expr += 1000
    result = bilevel.solve(m, method, solver, time_limit=60)
    assert (result.status, result.notes) == ("optimal", ())
    assert result.objective == pytest.approx(optimum + 1000)
    assert capfd.readouterr() == ("", "")


def test_infeasible_is_a_status(solver):
    m = market()
    m.both = pyo.Constraint(expr=m.market.g["peak"] - m.market.g["base"] >= 10)
    assert bilevel.solve(m, "bigm", solver).status == "infeasible"


def test_sos1_needs_the_feature(solver):
    if "scip" in solver or solver in COMMERCIAL:
        assert bilevel.solve(market(), "sos1", solver).objective == pytest.approx(20000)
    else:
        with pytest.raises(bilevel.BilevelError, match=r"has no SOS1.*bigm"):
            bilevel.solve(market(), "sos1", solver)


@pytest.mark.parametrize(
    ("name", "message"),
    [("nonesuch", "Unknown solver"), (3, "must be a name"), ("ipopt", "no integer variables")],
)
def test_unfit_solver_is_refused(name, message, capfd):
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.solve(market(), solver=name)
    assert capfd.readouterr() == ("", "")


def test_absent_solver_is_refused(monkeypatch):
    if pyo.SolverFactory("cplex").available(exception_flag=False):
        pytest.skip("CPLEX's command is installed")
    monkeypatch.setattr("bilevel._solvers.features.find_spec", lambda _: None)
    with pytest.raises(bilevel.BilevelError, match="'cplex' is not installed"):
        bilevel.solve(market(), solver="cplex")


def test_highs_alone_needs_no_constants(monkeypatch):
    monkeypatch.setattr(
        "bilevel._methods.reformulations.bigm.prove_with_cuts", lambda program, *_: program
    )
    m = dense(3, seed=2)
    result = bilevel.solve(m, solver="highs")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(bilevel.solve(m).objective, rel=2e-4)
    assert "no big-M constants" in result.notes[0]


def test_an_unknown_option_is_refused_even_where_the_solver_is_not_needed(solver, capfd):
    with pytest.raises(bilevel.BilevelError, match="nonesuch"):
        bilevel.solve(hours(), solver=solver, solver_options={"nonesuch": 1})
    assert capfd.readouterr() == ("", "")
