"""A MILP in HiGHS, which runs on while its caller looks at what it has found."""

import math
from threading import Thread
from typing import Any

import highspy
import numpy as np

from bilevel._arrays import Floats
from bilevel._compile.program import Program
from bilevel._solvers.scip import Answer

_STATUS = highspy.HighsModelStatus
_WORDS = {  # as SCIP has them
    _STATUS.kOptimal: "optimal",
    _STATUS.kInfeasible: "infeasible",
    _STATUS.kUnbounded: "unbounded",
    _STATUS.kUnboundedOrInfeasible: "inforunbd",
    _STATUS.kTimeLimit: "userinterrupt",
    _STATUS.kInterrupt: "userinterrupt",
}


class HighsMip:
    """The program must have no pairs and no products."""

    def __init__(self, program: Program, seconds: float, tee: bool = False) -> None:
        self._highs = highs = highspy.Highs()
        for name, value in ("output_flag", tee), ("time_limit", seconds):
            highs.setOptionValue(name, value)
        highs.setOptionValue("small_matrix_value", 1e-12)
        # HiGHS's tolerances are absolute, so a small objective is scaled up.
        largest = np.abs(program.cost).max(initial=0.0)
        self._unit = 2.0 ** math.floor(math.log2(largest)) if 0 < largest < 1 else 1.0
        matrix = program.matrix
        highs.passModel(
            *(program.width, program.height, matrix.nnz, 2, 1, program.constant / self._unit),
            *(program.cost / self._unit, program.lower, program.upper),
            *(program.row_lower, program.row_upper),
            *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
            program.integer.astype(np.int32),
        )
        self._has_integers = bool(program.integer.any())
        self._thread: Thread | None = None
        self._stop = False
        self._bound = -math.inf
        self._points: list[Floats] = []

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        """Start, or wait on for at most `seconds` more; "timelimit" means still running."""
        highs = self._highs
        if self._thread is None:
            highs.setOptionValue("mip_rel_gap", rel_gap)
            highs.setOptionValue("mip_abs_gap", abs_gap / self._unit)
            self._thread = Thread(target=self._run)
            self._thread.start()
        self._thread.join(seconds if seconds < math.inf else None)
        if self._thread.is_alive():
            return Answer("timelimit", self._bound * self._unit, self._points)
        status, info = highs.getModelStatus(), highs.getInfo()
        bound = info.mip_dual_bound
        if not self._has_integers:
            bound = info.objective_function_value if status == _STATUS.kOptimal else -math.inf
        solution = highs.getSolution()
        last = [np.array(solution.col_value)] if solution.value_valid else []
        word = _WORDS.get(status) or highs.modelStatusToString(status).lower()
        return Answer(word, bound * self._unit, last + self._points)

    def interrupt(self) -> None:
        self._stop = True
        if self._thread is not None:
            self._thread.join()

    def _run(self) -> None:
        highs = self._highs
        highs.cbMipInterrupt.subscribe(self._poll)
        highs.cbMipImprovingSolution.subscribe(self._keep)
        highs.run()
        highs.clearCallbacks()
        highspy.Highs.resetGlobalScheduler(False)  # this thread's; Windows hangs without it

    def _poll(self, event: Any) -> None:
        self._bound = event.data_out.mip_dual_bound
        if self._stop:
            event.interrupt()

    def _keep(self, event: Any) -> None:
        self._points = [np.array(event.data_out.mip_solution), *self._points[:2]]
