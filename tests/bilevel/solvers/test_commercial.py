"""The methods on Gurobi, CPLEX and Xpress, whose size-limited editions suffice."""

import csv

import pytest

import bilevel
from bilevel.testing import check, problems
from tests.bilevel.methods.models import dense, market
from tests.bilevel.solvers.support import LIBRARIES, installed
from tests.bilevel.support import LONG

each_method = pytest.mark.parametrize("method", ["sos1", "bigm", "strong-duality"])


@pytest.fixture(params=LIBRARIES)
def solver(request):
    return installed(request.param)


def solved(model, method, solver, **options):
    """The result, or None if the method leaves products that this solver does not take."""
    try:
        return bilevel.solve(model, method, solver, time_limit=30, **options)
    except bilevel.BilevelError as error:
        if solver == "gurobi" or "has no nonconvex products" not in str(error):
            raise
        return None


@each_method
def test_published_problems(shared, solver, method):
    folder = shared / "bilevel"
    with open(folder / "expected.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["mps"].startswith("small/")]
    compared = 0
    rows = rows if LONG else rows[LIBRARIES.index(solver) :: 4]
    for row in rows:
        result = solved(bilevel.read(folder / row["mps"], folder / row["aux"]), method, solver)
        if result is not None:
            compared += 1
            assert result.status == row["status"], row["name"]
        if result is not None and row["status"] == "optimal":
            expected = pytest.approx(float(row["checked_objective"]), rel=1e-4, abs=1e-6)
            assert result.objective == expected, row["name"]
    assert compared or method == "strong-duality"


@each_method
def test_generated_problems(solver, method):
    def answer(problem):
        return solved(problem.model(), method, solver, rel_gap=1e-5) or bilevel.solve(
            problem.model()
        )

    check(answer, problems(size=2), examples=6)


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_gap_gives_no_false_bound(solver, seed):
    """The pairs are its only discrete part, where Pyomo reports the point's value as the bound."""
    optimum = bilevel.solve(dense(7, seed), rel_gap=1e-6).objective
    result = bilevel.solve(dense(7, seed), "sos1", f"{solver}_direct", rel_gap=0.5)
    assert result.status == "optimal"
    assert result.bound <= optimum + 1e-6 <= result.objective + 2e-6


def test_gurobi_takes_products_that_are_kept():
    m = market()
    m.profit.expr -= m.offer * m.market.g["peak"]
    result = bilevel.solve(m, solver=installed("gurobi"))
    assert (result.status, result.objective) == ("optimal", pytest.approx(19200))


def test_tee_shows_the_log(solver, capfd):
    bilevel.solve(dense(4, seed=0), "sos1", solver, tee=True)
    assert {"gurobi": "Gurobi", "cplex": "CPXPARAM", "xpress": "Xpress"}[
        solver
    ] in capfd.readouterr().out
