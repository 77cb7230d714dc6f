"""Refuse, by name, a problem for which the KKT conditions would not be the follower's optimum."""

import warnings

import numpy as np

from bilevel._arrays import Flags, Named, entry_rows
from bilevel._errors import BilevelError, listing
from bilevel._problem import LEADER, OBJECTIVE, Problem


def check(problem: Problem, integer_followers: bool = False) -> None:
    """`integer_followers` is for files, which may hold what `solve` cannot take."""
    _check_numbers(problem)
    _refuse(
        problem.integer & (problem.owner != LEADER) & (not integer_followers),
        problem.names,
        "A follower must be a linear program, but it has integer variables: {}. Make them "
        "continuous, fix them, or declare them in the leader.",
    )
    with_products = np.zeros(len(problem.row_owner), dtype=bool)
    with_products[problem.products.row[problem.products.row != OBJECTIVE]] = True
    _refuse(
        with_products & (problem.row_owner != LEADER),
        problem.row_names,
        "A follower's constraints must be linear, but these are nonlinear: {}. The leader's "
        "variables may enter right-hand sides and costs, not coefficients.",
    )
    _check_own_duals(problem)
    _warn_of_idle_followers(problem)


def _refuse(bad: Flags, names: Named, message: str) -> None:
    found = np.flatnonzero(bad)
    if len(found):
        raise BilevelError(message.format(listing((names[i] for i in found), len(found))))


def _check_numbers(problem: Problem) -> None:
    _refuse(
        ~(problem.lower < np.inf) | ~(problem.upper > -np.inf),
        problem.names,
        "A bound is NaN, or infinite on the wrong side: {}. Check the data.",
    )
    bad = ~(problem.row_lower < np.inf) | ~(problem.row_upper > -np.inf)
    bad[entry_rows(problem.matrix)[~np.isfinite(problem.matrix.data)]] = True
    bad[problem.products.row[~np.isfinite(problem.products.weight)]] = True
    _refuse(bad, problem.row_names, "A constraint holds a NaN or an infinity: {}. Check its data.")


def _check_own_duals(problem: Problem) -> None:
    priced = np.append(problem.row_owner, LEADER)[problem.dual_of]
    bad = np.zeros(len(priced), dtype=bool)
    for matrix, owner in (problem.matrix, problem.row_owner), (problem.cost_matrix, problem.owner):
        user = owner[entry_rows(matrix)]
        bad[matrix.indices[(user != LEADER) & (user == priced[matrix.indices])]] = True
    _refuse(
        bad,
        problem.names,
        "A follower uses its own duals, so it is not a linear program: {}. Use them only in "
        "the leader or in another follower.",
    )


def _warn_of_idle_followers(problem: Problem) -> None:
    """Its variables were declared on the model, as PAO allows; or, rightly, are all fixed."""
    names = problem.follower_names
    idle = np.flatnonzero(np.bincount(problem.owner + 1, minlength=len(names) + 1)[1:] == 0)
    if len(idle):
        warnings.warn(
            f"No variable is decided by {listing((names[f] for f in idle), len(idle))}, so its "
            "objective has no effect. A Follower decides only the variables that are declared "
            "in it and not fixed; those declared outside are the leader's.",
            stacklevel=2,
        )
