"""Try the user's options at once, since a solve may end before its solver is needed."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bilevel._arrays import matrix_of
from bilevel._problem import Products
from bilevel._program import Program
from bilevel._solvers.external import External
from bilevel._solvers.highs_mip import HighsMip
from bilevel._solvers.scip import Scip


def try_options(solver: str, options: Mapping[str, Any]) -> None:
    """Raises a `BilevelError` for an option that the solver does not take."""
    zero, one, none = np.zeros(1), np.ones(1), np.zeros(0, dtype=np.intp)
    program = Program(
        names=["x"],
        lower=zero,
        upper=one,
        integer=one > 0,
        cost=one,
        constant=0.0,
        row_names=["row"],
        matrix=matrix_of([0], [0], 1.0, (1, 1)),
        row_lower=one,
        row_upper=one,
        pair_names=[],
        pairs=none.reshape(0, 2),
        products=Products(),
        row_block=np.full(1, -1),
        pair_block=none,
    )
    if solver == "highs":
        HighsMip(program, options=options)
    elif solver == "scip":
        Scip(program).take_options(options)
    else:
        External(solver, program, options=options).solve(math.inf)
