"""Our solver and the baselines. Each goes from a Pyomo model to an answer.

The textbook baselines get the KKT system and the linearised objective, and nothing else of ours.
"""

import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from benchmarks.measure import REL_GAP, Outcome
from bilevel import solve
from bilevel._arrays import matrix_of
from bilevel._compile.kkt import derive
from bilevel._compile.pipeline import single_level
from bilevel._model.extract import extract
from bilevel._program import Program
from bilevel._solvers.highs_mip import HighsMip
from bilevel._solvers.mip import Mip
from bilevel._solvers.scip import Scip

np.NINF, np.PINF = -np.inf, np.inf  # type: ignore[attr-defined]  # PAO predates NumPy 2
logging.getLogger("pyomo").setLevel(logging.CRITICAL)  # PAO's deprecation warnings
try:
    import pao
except ImportError:
    pao = None

SCIP_DEFAULTS: dict[str, Any] = {"constraints/SOS1/boundcutsfreq": 10}  # our adapter's are off


def ours(model: Any, limit: float) -> Outcome:
    result = solve(model, rel_gap=REL_GAP, time_limit=limit if limit < math.inf else None)
    return Outcome(result.status in ("optimal", "infeasible"), result.objective, result.gap)


def plain_sos1(model: Any, limit: float) -> Outcome:
    problem = extract(model).problem
    program = single_level(derive(problem))
    return _run(Scip(program, False, **SCIP_DEFAULTS), program, problem.sense, limit)


def plain_big_m(model: Any, limit: float, big_m: float) -> Outcome:
    problem = extract(model).problem
    program = single_level(derive(problem))
    pairs, count = program.pairs, len(program.pairs)
    names, every = [""] * count, np.arange(count)
    switches = program.width + every
    program = replace(program, pairs=pairs[:0]).with_columns(names, 0, 1, integer=True)
    shape = (count, program.width)
    for side, weight, limit_of_row in (0, -big_m, 0.0), (1, big_m, big_m):
        rows = matrix_of(every, pairs[:, side], 1, shape) + matrix_of(
            every, switches, weight, shape
        )
        program = program.with_rows(names, rows, -np.inf, limit_of_row)
    return _run(HighsMip(program), program, problem.sense, limit)


def _run(solver: Mip, program: Program, sense: int, limit: float) -> Outcome:
    answer = solver.solve(limit, REL_GAP)
    proven = answer.status in ("optimal", "gaplimit", "infeasible")
    if not answer.points:
        return Outcome(proven, None, None)
    value = program.objective(answer.points[0])
    return Outcome(proven, sense * value, max(value - answer.bound, 0) / max(abs(value), 1e-9))


def in_paos_terms(model: Any) -> Any:
    """A model from `bilevel.read`, with its follower as PAO's SubModel."""
    follower = model.follower
    model.del_component(follower)
    model.sub = pao.pyomo.SubModel(fixed=list(model.component_objects(pyo.Var)))
    for name in "y", "rows", "objective":
        component = follower.component(name)
        follower.del_component(component)
        (model if name == "y" else model.sub).add_component(name, component)
    return model


def pao_fa(model: Any, limit: float) -> Outcome:
    highs = pyo.SolverFactory("appsi_highs")
    highs.options.update(time_limit=limit, mip_rel_gap=REL_GAP)
    try:
        results = pao.Solver("pao.pyomo.FA", mip_solver=highs).solve(model)
        objective = pyo.value(model.objective)
    except Exception:  # it raises where it finds no point, and on some instances anyway
        return Outcome(False, None, None)
    return Outcome(
        results.check_optimal_termination() and math.isfinite(objective), objective, None
    )
