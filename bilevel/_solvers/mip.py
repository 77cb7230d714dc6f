"""What the MIP solvers' adapters have in common."""

import math
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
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
        self.collected = 0  # how many of them the watcher has taken

    def solve(self, seconds: float, rel_gap: float = 0.0, abs_gap: float = 0.0) -> Answer:
        raise NotImplementedError

    def interrupt(self) -> None:
        raise NotImplementedError

    @contextmanager
    def running(self, seconds: float, rel_gap: float, abs_gap: float) -> Iterator[Future[Answer]]:
        """Solve in another thread, which is stopped however the block is left."""
        with ThreadPoolExecutor(1) as pool:
            pool.submit(int).result()  # Ctrl-C while the thread starts must not orphan a solve
            future = pool.submit(self.solve, seconds, rel_gap, abs_gap)
            try:
                yield future
            finally:
                while not future.done():
                    self.interrupt()
                    wait([future], timeout=0.05)


def objective_unit(largest_cost: float) -> float:
    """Tolerances are absolute below 1, so a small objective is measured in this unit."""
    return 2.0 ** math.floor(math.log2(largest_cost)) if 0 < largest_cost < 1 else 1.0
