"""A primal heuristic: let the followers reply to a guess, and keep the pattern of their reply."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bilevel._arrays import Flags, Floats
from bilevel._compile.kkt import Kkt
from bilevel._compile.presolve import presolve
from bilevel._problem import LEADER
from bilevel._program import Program, Reduction
from bilevel._search import Search
from bilevel._solvers.highs import Lp, Outcome

_NODES = 50  # for the leader's integers, once the pattern is fixed

Heuristic = Callable[[Floats], None]  # `try_reply`, waiting for a guess


def try_reply(guess: Floats, program: Program, search: Search) -> None:
    """`guess` is any point of the KKT system's columns; `program` is its `single_level` form.

    If that leaves the search without a point, the leader tries doing nothing.
    """
    _try(guess, program, search)
    if search.point is None:
        _try(np.clip(0.0, program.lower, program.upper), program, search)


def _try(guess: Floats, program: Program, search: Search) -> None:
    """The reply's duals say which conditions are tight. With that held, the leader decides anew."""
    kkt = search.kkt
    priced = _priced_conditions(kkt, guess, search.remaining())
    if priced is None or len(program.products):
        return
    inequality = ~kkt.conditions.equality
    upper = program.upper.copy()
    upper[kkt.slacks[inequality & priced]] = 0.0
    upper[kkt.multipliers[inequality & ~priced]] = 0.0
    reduction = presolve(replace(program, upper=upper))
    small = reduction.program
    lp = Lp.relaxing(small, presolve="on")
    if lp.solve(search.remaining()) is not Outcome.optimal:
        return
    z = lp.values()
    if lp.objective() + small.constant >= search.cutoff:
        return
    if len(integers := np.flatnonzero(small.integer)):
        whole = lp.integer_values(integers, _NODES, search.remaining())
        if whole is None:
            return
        z[integers] = whole
    rejection = search.rejection  # a guess may well fail, which is no news to the user
    search.submit(Reduction(small, reduction.restore), z)
    search.rejection = rejection


def _priced_conditions(kkt: Kkt, guess: Floats, seconds: float) -> Flags | None:
    problem, conditions = kkt.problem, kkt.conditions
    z = guess[: len(problem.cost)]
    z = np.where(problem.integer, np.round(z), z)
    columns = np.flatnonzero(problem.owner != LEADER)
    rows = np.flatnonzero(problem.blocks[0] >= 0)
    own = problem.own_matrix
    given = (problem.matrix @ z - own @ z)[rows]
    cost = problem.column_sense * (problem.follower_cost + problem.cost_matrix @ z)
    lp = Lp(
        own[rows][:, columns],
        problem.row_lower[rows] - given,
        problem.row_upper[rows] - given,
        problem.lower[columns],
        problem.upper[columns],
        cost[columns],
        presolve="on",
    )
    if not len(columns) or lp.solve(seconds) is not Outcome.optimal:
        return None
    duals = np.zeros(len(problem.row_owner))
    duals[rows] = lp.row_duals()
    reduced = cost - own.T @ duals
    reduced[abs(reduced) <= 1e-9 * (abs(cost) + abs(own.T) @ abs(duals))] = 0.0
    source = np.where(conditions.row >= 0, conditions.row, len(duals) + conditions.column)
    return conditions.sign * np.append(duals, reduced)[source] > 0
