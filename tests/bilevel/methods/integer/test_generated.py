"""Generated problems with integer followers, against the oracle that enumerates them."""

from collections import Counter
from itertools import count

import pytest
from hypothesis import strategies as st

import bilevel
from bilevel.testing import check, oracle, problems
from bilevel.testing._equivalent import rescaled
from tests.bilevel.support import LONG, close, drawn, examples, solve

KINDS = ["integer_followers"], ["mixed_followers"], ["integer_followers", "mixed_followers"]


def distinct(strategies, wanted):
    """Hypothesis mutates what it has drawn, so short batches vary more."""
    seen = set()
    for seed in count():
        for problem in drawn(strategies[seed % len(strategies)], examples(10, 40, seed)):
            if repr(problem) not in seen:
                seen.add(repr(problem))
                yield problem
            if len(seen) == wanted:
                return


def in_other_units(strategy):
    return strategy.flatmap(lambda problem: st.one_of(st.just(problem), rescaled(problem)))


def test_bounded_integer_links_are_solved_exactly():
    statuses, failures = Counter(), []
    strategies = [in_other_units(problems(kinds=kinds)) for kinds in KINDS]
    for problem in distinct(strategies, 5000 if LONG else 45):

        def solver(problem):
            result = solve(problem.model())
            statuses[result.status] += 1
            if result.status in ("feasible", "unknown"):
                print(f"{result}\nstays open on\n{problem}\n", flush=True)
            return result

        try:
            check(solver, problem)
        except Exception as error:  # a long run should show every failure
            print(f"{error!r:.300} on\n{problem}\n", flush=True)
            failures.append(problem)
    print(dict(statuses))
    assert not failures
    assert statuses["feasible"] + statuses["unknown"] <= 0.002 * statuses.total()


def test_continuous_links_give_a_point_and_a_bound_around_the_infimum():
    strategies = [
        problems(kinds=[*kinds, "continuous_links"], without=["unbounded"]) for kinds in KINDS
    ]
    for problem in distinct(strategies, 500 if LONG else 25):
        model, truth = problem.model(), oracle(problem)
        result = bilevel.solve(model, time_limit=30)
        if truth.status == "infeasible":
            assert result.status == "infeasible", problem
            continue
        assert result.objective == pytest.approx(float(truth.objective), rel=1e-3, abs=1e-3), (
            problem
        )
        ends = sorted([result.bound, result.objective])
        assert min(max(truth.objective, ends[0]), ends[1]) == close(truth.objective, 1e-6), problem
