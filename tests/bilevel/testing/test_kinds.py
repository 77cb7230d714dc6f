"""The oracle and the strategies beyond linear, continuous, optimistic problems."""

import csv
import json
from dataclasses import replace
from fractions import Fraction
from itertools import product

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.testing import (
    Disagreement,
    Level,
    Problem,
    Row,
    Variable,
    check,
    equivalents,
    oracle,
    problems,
)
from bilevel.testing._parts import add, evaluate, rows_and_bounds, substitute
from bilevel.testing._scaling import substituted
from tests.bilevel.support import close, drawn, examples
from tests.bilevel.testing.test_oracle import market


def model(x, y, leader, follower, rows=None, limits=None, integers=""):
    """Both levels minimise. `x` and `y` list bounds; the functions take all the variables."""
    m = pyo.ConcreteModel()
    m.f = bilevel.Follower()
    m.x, m.f.y = pyo.Var(range(len(x)), bounds=dict(enumerate(x))), pyo.Var(range(len(y)))
    for v, bounds in zip(m.f.y.values(), y, strict=True):
        v.bounds = bounds
    variables = [*m.x.values(), *m.f.y.values()]
    for v, kind in zip(variables, integers, strict=False):
        v.domain = pyo.Integers if kind == "i" else pyo.Reals
    for block, cost, conditions in (m, leader, limits), (m.f, follower, rows):
        block.cost, block.rows = pyo.Objective(expr=cost(*variables)), pyo.ConstraintList()
        for row in conditions(*variables) if conditions else ():
            block.rows.add(row)
    return m


def moore_bard(integers):
    def rows(x, y):
        return [20 * y - 25 * x <= 30, x + 2 * y <= 10, 2 * x - y <= 15, 2 * x + 10 * y >= 15]

    plus = [(0, None)]
    return model(plus, plus, lambda x, y: -x - 10 * y, lambda x, y: y, rows, integers=integers)


@pytest.mark.parametrize(("integers", "optimum"), [("cc", -18), ("ic", -18), ("ii", -22)])
def test_moore_and_bard(integers, optimum):
    answer = oracle(moore_bard(integers))
    assert (answer.objective, answer.attained) == (optimum, True)


def test_a_continuous_link_to_an_integer_follower_leaves_a_limit():
    """Below x = 2.5 the follower needs y = 2. At 2.5, y = 1 will do."""
    answer = oracle(moore_bard("ci"))
    assert (answer.objective, answer.attained) == (Fraction(-45, 2), False)
    assert 0 < Fraction(5, 2) - answer.values["x[0]"] < 1e-30
    assert "not attained" in str(answer)


def test_a_mixed_follower_starts_its_plant_only_where_that_pays():
    """Starting costs 6 and saves 3 a unit, so the follower buys elsewhere up to a demand of 2."""
    m = model(
        [(0, 5)],
        [(0, 1), (0, None), (0, None)],
        lambda x, on, own, bought: -bought,
        lambda x, on, own, bought: 6 * on + own + 4 * bought,
        lambda x, on, own, bought: [own + bought == x, own <= 4 * on],
        integers="ci",
    )
    assert (oracle(m).objective, oracle(m).attained) == (-2, True)


@pytest.mark.parametrize("name", ["moore90", "moore90_2", "knapsack", "linderoth"])
def test_published_integer_optima(shared, name):
    folder = shared / "bilevel"
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        [row] = (row for row in csv.DictReader(file) if row["name"] == f"mibs/{name}")
    m = bilevel.read(folder / row["mps"], folder / row["aux"])
    assert oracle(m).objective == close(row["checked_objective"], 1e-9)


def holds(level, point):
    bodies = ((row, evaluate(row.terms, point)) for row in rows_and_bounds(level))
    return all(
        (r.lower is None or r.lower <= body) and (r.upper is None or body <= r.upper)
        for r, body in bodies
    )


def grid(variables):
    names = [v.name for v in variables]
    ranges = (range(int(v.lower), int(v.upper) + 1) for v in variables)
    return [dict(zip(names, point, strict=True)) for point in product(*ranges)]


def boxed(problem, integer):
    """The leader's decisions within -2 to 3, and as integers if asked."""

    def narrow(v):
        lower = Fraction(-2 if v.lower is None else max(v.lower, -2))
        upper = Fraction(3 if v.upper is None else min(v.upper, 3))
        return (
            v if v.name in problem.duals else Variable(v.name, lower, upper, v.integer or integer)
        )

    variables = tuple(map(narrow, problem.leader.variables))
    return replace(problem, leader=replace(problem.leader, variables=variables))


def best_reply(follower, point):
    """The follower's least cost, trying each value of its integers."""
    given = {v: {(): Fraction(a)} for v, a in point.items()}
    rest = tuple(v for v in follower.variables if not v.integer)
    costs = []
    for whole in grid([v for v in follower.variables if v.integer]):
        fixed = given | {v: {(): Fraction(a)} for v, a in whole.items()}
        answer = oracle(Problem(replace(substituted(follower, fixed), variables=rest), ()))
        costs += [follower.sign * answer.objective] if answer.objective is not None else []
    return min(costs)


ONE_FOLLOWER = {"size": 2, "without": ["several_followers", "blocks", "bad_scaling"]}


@examples(40)
@given(problems(kinds=["integer_followers"], **ONE_FOLLOWER), st.booleans())
def test_integer_followers_agree_with_trying_every_point(problem, pessimistic):
    problem = boxed(problem, integer=True)
    leader, [follower], values = problem.leader, problem.followers, []
    for x in grid(leader.variables):
        points = [x | y for y in grid(follower.variables) if holds(follower, x | y)]
        costs = [follower.sign * evaluate(follower.objective, p) for p in points]
        replies = [p for p, cost in zip(points, costs, strict=True) if cost == min(costs)]
        fine = [leader.sign * evaluate(leader.objective, p) for p in replies if holds(leader, p)]
        if fine and (len(fine) == len(replies) or not pessimistic):
            values.append(max(fine) if pessimistic else min(fine))
    expected = leader.sign * min(values) if values else None
    assert oracle(problem, pessimistic=pessimistic).objective == expected


@examples(30)
@given(problems(kinds=["mixed_followers", "continuous_links"], **ONE_FOLLOWER))
def test_a_mixed_follower_is_optimal_and_no_decision_on_a_grid_is_better(problem):
    problem = boxed(problem, integer=False)
    leader, [follower], answer = problem.leader, problem.followers, oracle(problem)
    if answer.values:
        x = {v.name: answer.values[v.name] for v in leader.variables}
        assert holds(leader, answer.values) and holds(follower, answer.values)
        assert follower.sign * evaluate(follower.objective, answer.values) == best_reply(
            follower, x
        )
    on_grid = oracle(boxed(problem, integer=True))
    assert on_grid.status != "optimal" or leader.sign * (answer.objective - on_grid.objective) <= 0


def published(entry):
    def number(a):
        return None if a is None else Fraction(str(a))

    def terms(part):
        linear = {(v,): number(a) for v, a in part["linear"].items()}
        products = ({tuple(sorted(uv)): number(a)} for *uv, a in part.get("quadratic", ()))
        return add(linear, {(): number(part.get("constant", 0))}, *products)

    def row(r):
        sides = (number(None if r["sense"] == absent else r["rhs"]) for absent in ("<=", ">="))
        return Row(r["name"], terms(r), *sides)

    def level(name):
        own = (v for v in entry["variables"] if v["level"] == name)
        variables = tuple(Variable(v["name"], number(v["lb"]), number(v["ub"])) for v in own)
        rows = tuple(row(r) for r in entry["rows"] if r["level"] == name)
        goal = entry[f"{name}_objective"]
        return Level(name, variables, rows, terms(goal), goal["sense"] == "max")

    return Problem(level("leader"), (level("follower"),))


def test_published_quadratic_optima(shared):
    entries = json.loads((shared / "bilevel" / "quadratic.json").read_bytes())["problems"]
    found = {entry["name"]: oracle(published(entry).model()).objective for entry in entries}
    assert found == {entry["name"]: close(entry["optimum"], 1e-6) for entry in entries}


def test_a_follower_that_is_not_convex_is_refused():
    for cost in lambda x, y, z, w: y * z + w**2, lambda x, y, z, w: y**2 + z**2 - 3 * y * z + w**2:
        m = model([(0, 1)], [(0, 1)] * 3, lambda x, *_: x, cost)
        with pytest.raises(bilevel.BilevelError, match=r"not convex in f.y\[0\], f.y\[1\]\."):
            oracle(m)


def zeng():
    return model(
        [(0, None)] * 2,
        [(0, None)] * 4,
        lambda a, b, p, q, r, s: -8 * a - 6 * b - 25 * p - 30 * q + 2 * r + 16 * s,
        lambda a, b, *y: -10 * sum(y),
        lambda a, b, p, q, r, s: [
            p + q + r + s <= 10 - a - b,
            s - p <= 0.8 * (a + b),
            q + s <= 4 * b,
        ],
        lambda a, b, *_: [a + b <= 10],
    )


def guarded(least):
    return model(
        [(least, 10)],
        [(0, 6), (0, None)],
        lambda x, y, z: -x,
        lambda x, y, z: -y - z,
        lambda x, y, z: [y + z <= x],
        lambda x, y, z: [z <= 3],
    )


def scalar(x, y, leader, follower):
    return lambda: model([x], [y], leader, follower)


UNIT = (0, 1)
# The model, its optimistic and pessimistic values, and whether the latter is attained.
PESSIMISTIC = {
    "Zeng": (zeng, -252, -80, True),
    "Lucchetti": (
        scalar(UNIT, UNIT, lambda x, y: (1 - x) / 2 + x * y, lambda x, y: (x - 1) * y),
        *(0, 0.5, True),
    ),
    "Yezza": (
        scalar(UNIT, UNIT, lambda x, y: (3 - 4 * x) * y + 2 * x + 1, lambda x, y: (4 * x - 1) * y),
        *(1.5, 1.5, False),
    ),
    "Morgan and Patrone": (
        scalar((-0.5, 0.5), (-1, 1), lambda x, y: -x - y, lambda x, y: x * y),
        *(-1, -1, False),
    ),
    "Dempe": (scalar((-1, 1), UNIT, lambda x, y: x**2 + y**2, lambda x, y: -x * y), 0, 0, False),
    "a row for every reply": (lambda: guarded(0), -9, -3, True),
    "a row that some reply breaks": (lambda: guarded(4), -9, None, True),
    "a price that is not unique": (market, 20000, 20000, False),
    "a loss without limit": (
        scalar(UNIT, (0, None), lambda x, y: y, lambda x, y: x),
        0,
        None,
        True,
    ),
}


@pytest.mark.parametrize("name", PESSIMISTIC)
def test_known_pessimistic_values(name):
    build, optimistic, value, attained = PESSIMISTIC[name]
    answer = oracle(build(), pessimistic=True)
    assert oracle(build()).objective == optimistic
    assert (answer.objective, answer.attained) == (value, attained)
    assert answer.status == ("infeasible" if value is None else "optimal")


def worst_case(problem, x):
    """The leader's loss at a decision, by optimistic solves alone. None if it is infeasible."""
    leader = problem.leader
    fixed = tuple(Variable(v.name, x.get(v.name), x.get(v.name)) for v in leader.variables)

    def extreme(terms, maximize):
        terms = substitute(terms, {v: {(): Fraction(a)} for v, a in x.items()})
        adversary = Level("leader", fixed, (), terms, maximize)
        return oracle(replace(problem, leader=adversary)).objective

    for row in rows_and_bounds(leader):
        for side, sign in (row.lower, -1), (row.upper, 1):
            if side is not None:
                reached = extreme(row.terms, sign > 0)
                if reached is None or sign * (reached - side) > 0:
                    return None
    value = extreme(leader.objective, not leader.maximize)
    return None if value is None else leader.sign * value


@pytest.mark.parametrize("kinds", [[], ["quadratic_followers"]], ids=["linear", "quadratic"])
def test_the_pessimistic_value_is_reached_and_no_decision_on_a_grid_beats_it(kinds):
    solved = 0
    for problem in drawn(problems(size=2, without=["bad_scaling"], kinds=kinds), examples(20)):
        problem = boxed(problem, integer=False)
        decisions = [v for v in problem.leader.variables if v.name not in problem.duals]
        answer = oracle(problem, pessimistic=True)
        losses = [loss for x in grid(decisions) if (loss := worst_case(problem, x)) is not None]
        if answer.objective is None:
            assert not losses, problem
            continue
        best = problem.leader.sign * answer.objective
        reached = worst_case(problem, {v.name: answer.values[v.name] for v in decisions})
        assert 0 <= reached - best < 1e-30 and answer.attained == (reached == best), problem
        assert all(loss > best or (loss == best and answer.attained) for loss in losses), problem
        solved += 1
    assert solved >= 5


def test_check_tells_the_optimistic_value_from_the_pessimistic():
    check(lambda _: -80, zeng(), pessimistic=True)
    with pytest.raises(Disagreement):
        check(lambda p: oracle(p).objective or "unknown", problems(size=1), pessimistic=True)


@pytest.mark.parametrize(
    ("kinds", "pessimistic"),
    [
        (["integer_followers", "mixed_followers", "continuous_links"], False),
        (["quadratic_followers", "quadratic_leader"], False),
        ([], True),
    ],
)
def test_units_order_and_the_script_change_no_answer(kinds, pessimistic):
    @examples(15)
    @given(problems(size=2, kinds=kinds), st.data())
    def same(problem, data):
        other = data.draw(equivalents(problem)).model()
        a, b = (oracle(p, pessimistic=pessimistic) for p in (problem, other))
        assert (a.status, a.objective, a.attained) == (b.status, b.objective, b.attained)

    same()


def test_the_kinds_are_drawn_only_on_request():
    def kinds(problem):
        found = set()
        for f in problem.followers:
            own, whole = {v.name for v in f.variables}, {v.integer for v in f.variables}
            found |= {"quadratic_followers" for key in f.objective if key[1:] and set(key) <= own}
            if True in whole:
                found.add("mixed_followers" if False in whole else "integer_followers")
                seen = {v for row in f.rows for key in row.terms for v in key} - own
                variables = (v for level in problem.levels for v in level.variables)
                found |= {"continuous_links" for v in variables if v.name in seen and not v.integer}
        squared = (key for key in problem.leader.objective if key[1:] and key[0] == key[1])
        return found | {"quadratic_leader" for _ in squared}

    for asked in (
        set(),
        {"integer_followers", "mixed_followers"},
        {"integer_followers", "continuous_links"},
        {"quadratic_followers", "quadratic_leader"},
    ):
        assert set().union(*map(kinds, drawn(problems(size=2, kinds=asked), examples(20)))) == asked
    with pytest.raises(bilevel.BilevelError, match="Unknown kinds"):
        problems(kinds=["cones"])
