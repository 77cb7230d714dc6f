"""PAO's models and scripts here, and PAO itself as a peer."""

import inspect
from dataclasses import replace
from fractions import Fraction
from importlib import import_module

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given

import bilevel
from bilevel.pao import Solver, SubModel, TerminationCondition
from bilevel.testing import oracle, problems
from tests.bilevel.support import close, examples


@pytest.fixture(scope="module")
def pao():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(np, "NINF", -np.inf, raising=False)  # PAO predates NumPy 2
        patch.setattr(np, "PINF", np.inf, raising=False)
        yield pytest.importorskip("pao", reason="PAO needs the extra 'peers' and Python 3.11")


def bard(submodel=SubModel):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.y = pyo.Var(bounds=(0, None))
    m.goal = pyo.Objective(expr=m.x - 4 * m.y)
    m.sub = submodel(fixed=m.x)
    m.sub.goal = pyo.Objective(expr=m.y)
    m.sub.rows = pyo.ConstraintList()
    for row in m.x + m.y >= 3, m.y <= 2 * m.x, 2 * m.x + m.y <= 12, 3 * m.x - 2 * m.y <= 4:
        m.sub.rows.add(row)
    return m


def test_a_script_in_paos_style():
    m = bard()
    with Solver("pao.pyomo.FA") as solver:
        results = solver.solve(m, mip_solver="appsi_highs", tee=False)
    assert (m.x.value, m.y.value) == (close(4), close(4))
    assert results.check_optimal_termination()
    assert results.solver.termination_condition == TerminationCondition.optimal
    assert results.solver.best_feasible_objective == close(-12) == oracle(m).objective


def test_loading_can_wait():
    m = bard()
    results = Solver("pao.pyomo.FA", load_solutions=False).solve(m)
    assert m.x.value is None
    results.store_to(m)
    assert m.x.value == close(4)


def test_infeasible_is_a_termination_condition():
    m = bard()
    m.high = pyo.Constraint(expr=m.y >= 5)
    results = Solver("pao.pyomo.FA").solve(m)
    assert results.solver.termination_condition == TerminationCondition.infeasible
    assert not results.found_feasible_solution()


@pytest.mark.parametrize("option", [{"bigm": 1}, {"mip_solver": "no_such_solver"}])
def test_an_option_that_is_not_used_says_so(option):
    with pytest.warns(UserWarning, match="bigm is not used|in place of no_such_solver"):
        results = Solver("pao.pyomo.FA", **option).solve(bard())
    assert results.solver.best_feasible_objective == close(-12)


def test_fixed_decides_the_owner_and_not_the_place_of_declaration():
    m = pyo.ConcreteModel()
    m.z = pyo.Var(bounds=(0, 9))
    m.first = SubModel()
    m.first.x = pyo.Var(bounds=(1, 2))
    m.second = SubModel(fixed=[m.z, m.first.x])
    m.second.y = pyo.Var()
    m.first.goal = pyo.Objective(expr=m.z, sense=pyo.maximize)
    m.second.floor = pyo.Constraint(expr=m.second.y >= m.z + m.first.x)
    m.second.goal = pyo.Objective(expr=m.second.y)
    m.goal = pyo.Objective(expr=m.z - 2 * m.second.y + 10 * m.z)
    assert bilevel.solve(m).objective == close(77) == oracle(m).objective


def test_refusals():
    m = bard()
    m.other = SubModel(fixed=m.x)
    m.other.goal = pyo.Objective(expr=-m.y)
    with pytest.raises(bilevel.BilevelError, match="y is decided by both sub and other"):
        bilevel.solve(m)
    with pytest.raises(bilevel.BilevelError, match="fixed= takes"):
        SubModel(fixed="x")
    with pytest.raises(bilevel.BilevelError, match="timelimit"):
        Solver("pao.pyomo.FA").solve(bard(), timelimit=3)
    with pytest.raises(bilevel.BilevelError, match=r"pao\.mpr\.FA"):
        Solver("pao.mpr.FA")


def switched(upper):
    m = pyo.ConcreteModel()
    m.on = pyo.Var(domain=pyo.Binary)
    m.y = pyo.Var(bounds=(0, upper))
    m.goal = pyo.Objective(expr=m.y + m.on)
    m.sub = SubModel(fixed=m.on)
    m.sub.goal = pyo.Objective(expr=m.y, sense=pyo.maximize)
    m.sub.limit = pyo.Constraint(expr=m.y + 3 * m.on * m.y <= 8)
    return m


def test_a_binary_times_a_bounded_variable_is_exact():
    m = switched(10)
    assert Solver("pao.pyomo.FA", linearize_bigm=1).solve(m).check_optimal_termination()
    assert (m.on.value, m.y.value) == (1, close(2))
    assert m.sub.limit.body.polynomial_degree() == 2


@pytest.mark.parametrize(("big_m", "status"), [(100, "feasible"), (1, "unknown")])
def test_a_guessed_bound_shows_in_the_status(big_m, status):
    with pytest.warns(UserWarning, match="guessed bound on y"):
        results = Solver("pao.pyomo.FA", linearize_bigm=big_m).solve(switched(None))
    assert results.solver.termination_condition == status


@pytest.mark.parametrize(
    "name",
    [
        "bard511",
        "besancon27",
        "gecco2013",
        "getachew_ex1",
        "getachew_ex2",
        "pao1",
        "pao2",
        "pineda",
    ],
)
def test_paos_own_examples(pao, name):
    example = import_module(f"pao.pyomo.examples.{name}")
    theirs = example.create()
    pao.Solver("pao.pyomo.FA", mip_solver="appsi_highs").solve(theirs)
    expected = close(pyo.value(next(theirs.component_data_objects(pyo.Objective))))
    assert bilevel.solve(example.create()).objective == expected

    script = {"__name__": name}
    exec(inspect.getsource(example).replace("from pao.pyomo", "from bilevel.pao"), script)
    results = Solver("pao.pyomo.FA").solve(script["create"]())
    assert results.solver.best_feasible_objective == expected


def in_paos_style(problem, submodel):
    script = repr(problem).replace("bilevel.Follower()", "SubModel(fixed=leaders(m))")
    names = {"SubModel": submodel, "leaders": lambda m: list(m.component_objects(pyo.Var))}
    exec(script, names)
    return names["m"]


def with_full_objectives(problem):
    """PAO fails on a variable that its own level does not use."""
    leader, follower = (
        replace(
            level, objective={(v.name,): Fraction(1) for v in level.variables} | level.objective
        )
        for level in problem.levels
    )
    return replace(problem, leader=leader, followers=(follower,))


trusted = (
    problems(only=["equalities", "coupling_rows"], size=2)
    .filter(lambda problem: problem.followers[0].rows)
    .map(with_full_objectives)
    .filter(lambda problem: oracle(problem).status == "optimal")
)


@examples(15)
@given(trusted)
def test_pao_agrees_on_small_well_scaled_problems(pao, problem):
    ours = bilevel.solve(in_paos_style(problem, pao.pyomo.SubModel), rel_gap=1e-6)
    assert ours.objective == close(oracle(problem).objective)
    theirs = in_paos_style(problem, pao.pyomo.SubModel)
    highs = pyo.SolverFactory("appsi_highs")
    highs.options.update(mip_feasibility_tolerance=1e-9, mip_rel_gap=1e-9)  # its M of 1e5 leaks
    pao.Solver("pao.pyomo.FA", mip_solver=highs).solve(theirs)
    assert pyo.value(theirs.objective) == close(ours.objective, 1e-3)


def test_options_are_honoured_or_refused():
    seen = []
    solver = Solver("pao.pyomo.FA", progress=seen.append)
    assert (solver.config.tee, solver.config.load_solutions) == (False, True)
    assert solver.solve(bard()).check_optimal_termination() and seen
    for wrong in -3, "x", float("inf"):
        with pytest.raises(bilevel.BilevelError, match="linearize_bigm must be"):
            solver.solve(bard(), linearize_bigm=wrong)
    single = bilevel.reformulate(bard(), "bigm")
    Solver("highs").solve(single, load_solutions=False)
    assert single.x.value is None
    with pytest.raises(bilevel.BilevelError, match="'absent' is not installed"):
        Solver("absent").solve(single)


def test_paos_spellings():
    from bilevel import pao
    from bilevel.pao.pyomo import Solver as Nested

    m = bard(pao.pyomo.SubModel)
    assert pao.Solver("pao.pyomo.FA").solve(m).solver.best_feasible_objective == close(-12)
    assert Nested is pao.pyomo.Solver is pao.Solver


def test_a_submodel_that_takes_the_leaders_variables_says_so():
    with pytest.warns(UserWarning) as caught:
        bilevel.solve(bard(lambda fixed: SubModel()))
    first, second = (str(warning.message) for warning in caught)
    assert "sub has no fixed=" in first and "outside it: x, y" in first
    assert "No variable is decided by the leader" in second


def pyomos(name, **options):
    solver = pyo.SolverFactory(name)
    solver.options.update(options)
    return solver


@pytest.mark.parametrize("make", [Solver, pyomos])
@pytest.mark.parametrize("name", ["highs", "appsi_highs"])
def test_an_inner_solvers_options_reach_it_or_are_refused(make, name, tmp_path):
    log = tmp_path / "highs.log"
    inner = make(name, log_file=str(log), output_flag=True, log_to_console=False)
    assert Solver("pao.pyomo.FA", mip_solver=inner).solve(bard()).check_optimal_termination()
    assert log.exists()
    with pytest.raises(bilevel.BilevelError, match="seconds"):
        Solver("pao.pyomo.FA", mip_solver=make(name, seconds=7)).solve(bard())


def test_no_solver_stands_in_for_one_that_has_options():
    with pytest.raises(bilevel.BilevelError, match="Unknown solver 'absent'"):
        Solver("pao.pyomo.FA", mip_solver=Solver("absent", seconds=7)).solve(bard())
    results = Solver("pao.pyomo.FA", mip_solver=Solver("highs", time_limit=1e-9)).solve(bard())
    assert "time limit" in results.result.notes[0]
