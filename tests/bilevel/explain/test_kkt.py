import gc

import pyomo.environ as pyo
import pytest
import sympy
from hypothesis import HealthCheck, given, settings

import bilevel
from bilevel.testing import problems
from tests.bilevel.methods.models import hours, market, storage


@settings(max_examples=8, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(problems(size=2))
def test_lagrangian_is_the_dual_objective_plus_stationarity(problem):
    system = bilevel.kkt(problem.model())
    for follower, lagrangian in system.lagrangian.items():
        own = {
            system.variables[name]: row
            for name, row in system.stationarity.items()
            if name.startswith(f"{follower}.")
        }
        rest = lagrangian - system.dual_objective[follower] - sum(y * own[y] for y in own)
        for zero in [rest, *(sympy.diff(lagrangian, y) - own[y] for y in own)]:
            terms = sympy.expand(zero).as_coefficients_dict()
            assert all(abs(weight) < 1e-6 for weight in terms.values())


def test_market():
    system = bilevel.kkt(market())
    v, mu = system.variables, system.multipliers
    price, own = mu["market.balance"], v["market.g[own]"]
    assert system.duals == {"price": price}
    assert system.complementarity["market.offered"] == (mu["market.offered"], v["offer"] - own)
    assert system.stationarity["market.g[base]"] == (
        50 - price - mu["market.g[base].lb"] + mu["market.g[base].ub"]
    )
    rivals = ("base", 50, 40), ("peak", 100, 40), ("shed", 1000, 100)
    assert system.objective == 100 * price - sum(
        cost * v[f"market.g[{i}]"] + size * mu[f"market.g[{i}].ub"] for i, cost, size in rivals
    )
    assert "0 <= mu(market.g[own].lb)  _|_  market.g[own] >= 0" in str(system)


def test_latex():
    system = bilevel.kkt(market(), symbols={"market.balance": r"\pi", "offer": r"\bar q"})
    latex = system.latex()
    assert r"0 \le \mu^{\mathrm{offered}} \perp \bar q - g_{\mathrm{own}} \ge 0" in latex
    assert r"\mathrm{price} = \pi" in latex
    assert latex.count(r"\begin{align*}") == latex.count(r"\end{align*}") == 7
    assert system._repr_latex_().startswith("$$\n\\begin{aligned}")


def test_awkward_names_are_escaped():
    m = market()
    m.market.p_g = pyo.Var(["5% a_b", "#1"], bounds=(0, 1))
    m.market.p_ = pyo.Var(bounds=(0, 1))
    m.market.cost.expr += sum(m.market.p_g.values()) + m.market.p_
    latex = bilevel.kkt(m, block=[m.market.p_g, m.market.p_]).latex()
    assert r"\perp \mathrm{p\_} \ge 0" in latex
    assert r"p^{g}_{\mathrm{5\%\,a\_b}}" in latex
    assert r"p^{g}_{\mathrm{\#1}}" in latex


def test_names_outlive_the_callers_reference():
    system = bilevel.kkt(market())
    gc.collect()
    assert "market.g[peak]" in system.stationarity


def test_one_block_of_the_storage_model():
    m = storage(periods=2)
    whole = bilevel.kkt(m)
    first, second = (bilevel.kkt(m, block=m.market.energy_balance[t]) for t in (0, 1))
    assert all(name.endswith("1]") for name in second.stationarity)
    assert first.stationarity | second.stationarity == whole.stationarity
    assert sympy.expand(first.objective + second.objective - whole.objective) == 0
    assert bilevel.kkt(m, block=m.energy_price[1]).equalities == second.equalities
    assert bilevel.kkt(m, block=0).equalities == first.equalities
    assert len(bilevel.kkt(m, block=m.market).multipliers) == len(whole.multipliers)


def test_refusals():
    m = market()
    for block, message in (m.offer, "offer is not part of a follower"), (1, "no block 1"):
        with pytest.raises(bilevel.BilevelError, match=message):
            bilevel.kkt(m, block=block)
    with pytest.raises(bilevel.BilevelError, match="'ofer'"):
        bilevel.kkt(m, symbols={"ofer": "q"})
    with pytest.raises(bilevel.BilevelError, match=r"Write 'market\.g' if"):
        bilevel.kkt(m, symbols={"market.g[own]": "q"})
    for symbols in "q", {"offer": 3}, {m.market.g: "q"}:
        with pytest.raises(bilevel.BilevelError, match="maps names to LaTeX"):
            bilevel.kkt(m, symbols=symbols)
    for block in "absent", "market[", [], 1.5:
        with pytest.raises(bilevel.BilevelError, match="is not part of a follower"):
            bilevel.kkt(m, block=block)


def test_blocks_by_name_slice_and_list():
    m = hours()
    for block, expected in (
        ("hour[2].meet", [2]),
        ([m.hour[1], "price[3]"], [1, 3]),
        (range(2), [1, 2]),
        (m.hour[:].meet, [1, 2, 3]),
        (pyo.Reference(m.hour[:].y), [1, 2, 3]),
    ):
        found = bilevel.kkt(m, block=block).stationarity
        assert list(found) == [f"hour[{t}].y" for t in expected]


def test_latex_of_one_expression_does_not_depend_on_what_was_read():
    m = market()
    m.g = pyo.Var(["Köln"], bounds=(0, 1))
    m.spare = pyo.Constraint(expr=m.g["Köln"] <= m.offer)
    system = bilevel.kkt(m)
    before = system.latex()
    assert system.latex(2 * system.variables["g[Köln]"]) == r"2 \, g_{\mathrm{K\text{ö}ln}}"
    assert system.latex() == before
    assert bilevel.kkt(m).latex(system.duals["price"]) == r"\lambda^{\mathrm{balance}}"
