"""A MILP in HiGHS."""

import math
from typing import Any

import highspy
import numpy as np

from bilevel._program import Program
from bilevel._solvers.mip import Answer, Mip, objective_unit

_STATUS = highspy.HighsModelStatus
_WORDS = {  # as SCIP has them
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kUnboundedOrInfeasible: "inforunbd",
    _STATUS.kTimeLimit: "timelimit",
    _STATUS.kInterrupt: "userinterrupt",
}


class HighsMip(Mip):
    """The program must have no pairs and no products."""

    def __init__(self, program: Program, tee: bool = False) -> None:
        super().__init__()
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", tee)
        highs.setOptionValue("small_matrix_value", 1e-12)
        self._unit = objective_unit(np.abs(program.cost).max(initial=0.0))
        matrix = program.matrix
        highs.passModel(
            *(program.width, program.height, matrix.nnz, 2, 1, program.constant / self._unit),
            *(program.cost / self._unit, program.lower, program.upper),
            *(program.row_lower, program.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            program.integer.astype(np.int32),
        )
        self._has_integers = bool(program.integer.any())
        self._stop = False

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        highs = self._highs
        highs.setOptionValue("time_limit", seconds)
        highs.setOptionValue("mip_rel_gap", rel_gap)
        highs.setOptionValue("mip_abs_gap", abs_gap / self._unit)
        highs.cbMipInterrupt.subscribe(self._poll)
        highs.cbMipImprovingSolution.subscribe(self._keep)
        highs.run()
        highs.clearCallbacks()
        highspy.Highs.resetGlobalScheduler(False)  # this thread's; Windows hangs without it
        status, info = highs.getModelStatus(), highs.getInfo()
        bound = info.mip_dual_bound
        if not self._has_integers:
            bound = info.objective_function_value if status == _STATUS.kOptimal else -math.inf
        solution = highs.getSolution()
        last = [np.array(solution.col_value)] if solution.value_valid else []
        word = _WORDS.get(status) or highs.modelStatusToString(status).lower()
        return Answer(word, bound * self._unit, last + self.incumbents[:-3:-1])

    def interrupt(self) -> None:
        self._stop = True

    def _poll(self, event: Any) -> None:
        self.bound = event.data_out.mip_dual_bound * self._unit
        if self._stop:
            event.interrupt()

    def _keep(self, event: Any) -> None:
        self.incumbents.append(np.array(event.data_out.mip_solution))
