"""What the MIP solvers' adapters have in common."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bilevel._arrays import Floats
from bilevel._errors import BilevelError


@dataclass(frozen=True)
class Answer:
    """What a solver claims: a status in SCIP's words, a bound, and points, the best first."""

    status: str
    bound: float
    points: list[Floats]


class Mip:
    """One run of a solver. It reports its work as it goes, and ends early when told to stop.

    `observe` gets the new points and the bound from time to time, and answers with a cutoff.
    """

    def __init__(self) -> None:
        self.observe: Callable[[list[Floats], float], float] = lambda *_: math.inf

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        raise NotImplementedError

    def interrupt(self) -> None:
        """Any thread may call this."""
        raise NotImplementedError


def objective_unit(largest_cost: float) -> float:
    """Tolerances are absolute below 1, and large costs lose digits; this unit avoids both."""
    if largest_cost == 0 or 1 <= largest_cost <= 1e6:
        return 1.0
    return 2.0 ** math.floor(math.log2(largest_cost if largest_cost < 1 else largest_cost / 1e6))


def refused_option(solver: str, name: object, value: object) -> BilevelError:
    return BilevelError(
        f"Solver {solver!r} does not take the option {name!r} = {value!r}. "
        "Check the name and the value in its manual, or remove it from solver_options."
    )
