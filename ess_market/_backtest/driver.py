"""Drive walks side by side, and solve what they ask for in parallel."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ess_market._errors import NoSchedule
from ess_market._parallel import Executor
from ess_market._solve.job import Asking, Job, Solved, run
from ess_market._solve.result import Schedule
from ess_market._solve.store import Store

ANSWERS = ("optimal", "feasible", "infeasible")  # a walk can go on after these


class Driver:
    """A walk is a pure function of its inputs and of the answers. So resuming is walking again
    from the start with the stored answers, and no day can be lost or counted twice."""

    def __init__(
        self,
        pool: Executor,
        options: dict[str, Any],
        folder: Path | None,
        on_solve: Callable[[], None],
    ) -> None:
        self.solved = 0
        self._pool, self._options, self._on_solve = pool, options, on_solve
        self._store = Store(folder, options)
        self._answers: dict[bytes, Schedule | None] = {}

    @property
    def reused(self) -> int:
        """How many answers an earlier run had left in the store."""
        return len(self._answers) - self.solved

    def drive(self, walks: Iterable[Asking[object]]) -> None:
        waiting: dict[bytes, list[tuple[Asking[object], Job]]] = {}

        def advance(walk: Asking[object], job: Job | None) -> None:
            try:
                job = next(walk) if job is None else job
                while self._has(job):
                    job = walk.send(self._answer(job))
            except StopIteration:
                return
            waiting.setdefault(job.digest, []).append((walk, job))

        for walk in walks:
            advance(walk, None)
        while waiting:
            for solved_job, solved in self._solve([pairs[0][1] for pairs in waiting.values()]):
                askers = waiting.pop(solved_job.digest)
                if solved.status not in ANSWERS:  # raised in the walk, which names the day
                    askers[0][0].throw(NoSchedule(solved.reason, solved.status, solved.seconds))
                self._keep(solved_job, solved)
                for walk, job in askers:
                    advance(walk, job)

    def _solve(self, jobs: list[Job]) -> Iterable[tuple[Job, Solved]]:
        if self._pool.inline or (len(jobs) == 1 and not self._pool.remote):
            return ((job, run(job, self._options)) for job in jobs)
        options = self._options | {"threads": self._options.get("threads") or 1}
        tasks = {k: (job, options) for k, job in enumerate(jobs)}
        return ((jobs[k], solved) for k, solved in self._pool.run(run, tasks))

    def _keep(self, job: Job, solved: Solved) -> None:
        self._store.put(job, solved)
        self._answers[job.digest] = solved.schedule
        self.solved += 1
        self._on_solve()

    def _has(self, job: Job) -> bool:
        if job.digest not in self._answers:
            if (stored := self._store.get(job)) is None or stored.status not in ANSWERS:
                return False
            self._answers[job.digest] = stored.schedule
        return True

    def _answer(self, job: Job) -> Schedule | None:
        schedule = self._answers[job.digest]
        return None if schedule is None else replace(schedule, case=job.case)
