"""Time one solver on one model, each time in a process of its own."""

import gc
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

REL_GAP = 1e-3


@dataclass(frozen=True)
class Outcome:
    """`proven` is the solver's own claim."""

    proven: bool
    objective: float | None
    gap: float | None


@dataclass(frozen=True)
class Measurement:
    outcome: Outcome
    seconds: float
    megabytes: float


Build = Callable[[], Any]
Solver = Callable[[Any, float], Outcome]  # takes a model and a time limit
Job = tuple[Build, Solver, float]


def _measure(job: Job) -> Measurement:
    build, solver, limit = job
    model = build()
    gc.collect()
    started = time.perf_counter()
    outcome = solver(model, limit)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Measurement(outcome, seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def measure(jobs: Iterable[Job], workers: int = 1, memory: bool = True) -> Iterator[Measurement]:
    """Without `memory`, processes fork from one that has the imports, and so start sooner."""
    context = multiprocessing.get_context("spawn" if memory else "forkserver")
    context.set_forkserver_preload(["benchmarks.solvers", "benchmarks.models"])
    with ProcessPoolExecutor(workers, context, max_tasks_per_child=1) as pool:
        yield from pool.map(_measure, jobs)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
