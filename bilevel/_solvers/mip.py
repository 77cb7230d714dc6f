"""What the MIP solvers' adapters have in common."""

import math
from dataclasses import dataclass

from bilevel._arrays import Floats


@dataclass(frozen=True)
class Answer:
    """What a solver claims: a status in SCIP's words, a bound, and points, the best first."""

    status: str
    bound: float
    points: list[Floats]


class Mip:
    """One run of a solver. Another thread may watch `bound` and `incumbents`, and interrupt."""

    def __init__(self) -> None:
        self.bound = -math.inf
        self.incumbents: list[Floats] = []  # in the order found

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        raise NotImplementedError

    def interrupt(self) -> None:
        raise NotImplementedError


def objective_unit(largest_cost: float) -> float:
    """Tolerances are absolute below 1, so a small objective is measured in this unit."""
    return 2.0 ** math.floor(math.log2(largest_cost)) if 0 < largest_cost < 1 else 1.0
