"""`reformulate`: a method's single-level model, for any solver or writer."""

import logging
import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel._compile.kkt import derive
from bilevel._compile.pipeline import products_left, single_level
from bilevel._errors import BilevelError
from bilevel._export.model import Origin, Reformulation, build
from bilevel._methods.reformulations import dispatch
from bilevel._methods.reformulations.formulation import (
    TRUSTED_CONSTANT,
    largest_constant,
    needed_bounds,
)
from bilevel._model.extract import extract
from bilevel._options import Options
from bilevel._plan.parts import choose
from bilevel._search import Search

log = logging.getLogger("bilevel")


def reformulate(
    model: Any, method: str = "auto", *, big_m: Any = None, grid: Any = None
) -> Reformulation:
    """A plain Pyomo model with the same optimum as the bilevel `model`, which is not changed.

    Args:
        model: A Pyomo model with `Follower` blocks.
        method: "sos1", "bigm" or "strong-duality"; "auto" is the one that the options belong
            to, else "sos1".
        big_m: For "bigm": constants to use in place of the proven ones, as in `solve`.
        grid: For "strong-duality": the step of the leader's continuous variables.

    Raises:
        BilevelError: The model or an option is refused, or "bigm" can prove no constant.
    """
    options = Options(method, big_m=big_m, grid=grid)
    if method == "decompose":
        raise BilevelError(
            "Method 'decompose' has no single model. Choose from sos1, bigm, strong-duality."
        )
    extracted = extract(model)
    search = Search(derive(extracted.problem), options, time.perf_counter())
    program = single_level(search.kkt)
    method = choose(options, bool(len(program.products))).replace("auto", "sos1")
    setting = dispatch.setting(method, program, search)
    formulation = setting.formulate(search, room=1.0)  # for rows that the user adds
    if search.unbounded and method == "bigm":
        raise BilevelError(
            "The model is unbounded, so no big-M constants keep an optimal point. "
            "Bound it, or use method='sos1'."
        )
    if search.bound == math.inf:
        search.note("the model is infeasible, so its constants are arbitrary")
        free = formulation.model
        wanted = needed_bounds(free) & np.isinf(np.column_stack([free.lower, free.upper]))
        lower = np.where(wanted[:, 0], np.minimum(free.upper, 0) - 1, free.lower)
        upper = np.where(wanted[:, 1], np.maximum(free.lower, 0) + 1, free.upper)
        formulation = replace(formulation, model=replace(free, lower=lower, upper=upper))

    lowered = formulation.lowered()
    if setting.guess is not None:
        search.note(setting.guess)
    if len(lowered.products):
        search.note(f"nonconvex, so it needs a global solver: {products_left(lowered)}")
    elif (largest := largest_constant(lowered)) > TRUSTED_CONSTANT:
        search.note(f"a constant of {largest:.2g} is too large for a solver's default tolerances")
    for note in search.notes:
        log.warning(note)
    origin = Origin(model, extracted, search.kkt, formulation.exact, method)
    return build(origin, lowered, search.notes)
