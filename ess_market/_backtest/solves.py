"""Solves keyed by their inputs, so that none is done twice, not even after a kill."""

import gzip
import hashlib
import json
import logging
import zlib
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case, Penalties, Risk
from ess_market._case.document import to_document
from ess_market._errors import NoSchedule
from ess_market._files import check_version, make_folder, write_atomic
from ess_market._parallel import Executor
from ess_market._schedule.result import Schedule
from ess_market._schedule.saved import from_dict, to_dict
from ess_market._schedule.solve import solve

log = logging.getLogger(__name__)

VERSION = 1


@dataclass(frozen=True, eq=False)
class Job:
    """One model to solve."""

    case: Case
    statistics: Statistics

    @cached_property
    def digest(self) -> str:
        # The model sees the risk only through the statistics, and never sees the penalties.
        plain = replace(self.case, name="case", risk=Risk(), penalties=Penalties())
        digest = hashlib.sha256(json.dumps(to_document(plain), default=str).encode())
        for side in (self.statistics.up, self.statistics.down):
            for values in vars(side).values():
                digest.update(np.ascontiguousarray(values, float).tobytes())
        return digest.hexdigest()


# Work that waits for solves: it yields a Job, and is sent the schedule, or None if there is none.
Walk = Generator[Job, Schedule | None, Any]


def run_job(job: Job, options: dict[str, Any]) -> dict[str, Any]:
    """The record that the store keeps."""
    record = {"version": VERSION, "time_limit": options.get("time_limit"), "schedule": None}
    try:
        schedule = solve(job.case, job.statistics, **options)
    except NoSchedule as error:
        if error.status != "infeasible":
            return {"status": error.status, "error": str(error)}
        return record | {"status": error.status}
    if schedule.interrupted:
        return {"status": "interrupted"}
    return record | {"status": schedule.status, "schedule": to_dict(schedule)}


class Solver:
    """Drives walks side by side, solving what they ask for in parallel.

    A walk is a pure function of its inputs and of the answers. So resuming is walking again from
    the start with the stored answers, and no day can be lost or counted twice.
    """

    def __init__(
        self,
        pool: Executor,
        options: dict[str, Any],
        folder: Path | None,
        on_solve: Callable[[], None] = lambda: None,
    ) -> None:
        self.solved = 0
        self._pool, self._options, self._on_solve = pool, options, on_solve
        self._folder = None if folder is None else make_folder(folder)
        self._salt = json.dumps([options.get(name) for name in ("gap", "method", "solver")])
        self._answers: dict[str, Schedule | None] = {}

    @property
    def reused(self) -> int:
        """How many answers an earlier run had left in the store."""
        return len(self._answers) - self.solved

    def drive(self, walks: Iterable[Walk]) -> None:
        waiting: dict[str, list[tuple[Walk, Job]]] = {}

        def advance(walk: Walk, job: Job | None) -> None:
            try:
                job = next(walk) if job is None else job
                while self._has(key := self._key(job)):
                    job = walk.send(self._answer(key, job))
            except StopIteration:
                return
            waiting.setdefault(key, []).append((walk, job))

        for walk in walks:
            advance(walk, None)
        while waiting:
            for key, record in self._solve({key: pairs[0][1] for key, pairs in waiting.items()}):
                self._keep(key, record)
                for walk, job in waiting.pop(key):
                    advance(walk, job)

    def _solve(self, jobs: dict[str, Job]) -> Iterable[tuple[str, dict[str, Any]]]:
        if self._pool.inline or (len(jobs) == 1 and not self._pool.remote):
            return ((key, run_job(job, self._options)) for key, job in jobs.items())
        options = self._options | {"threads": self._options.get("threads") or 1}
        return self._pool.run(run_job, {key: (job, options) for key, job in jobs.items()})

    def _key(self, job: Job) -> str:
        return hashlib.sha256((job.digest + self._salt).encode()).hexdigest()[:32]

    def _answer(self, key: str, job: Job) -> Schedule | None:
        if (schedule := self._answers[key]) is None:
            return None
        days, synthetic = job.statistics.days, job.statistics.synthetic
        return replace(schedule, case=job.case, training_days=days, synthetic=synthetic)

    def _keep(self, key: str, record: dict[str, Any]) -> None:
        if record["status"] == "interrupted":
            raise KeyboardInterrupt
        if "error" in record:
            raise NoSchedule(record["error"], record["status"], 0.0)
        text = json.dumps(record, allow_nan=False)
        if self._folder is not None:
            write_atomic(self._folder / f"{key}.json.gz", gzip.compress(text.encode(), 6))
        self._answers[key] = _schedule(json.loads(text))  # as a resumed run would see it
        self.solved += 1
        self._on_solve()

    def _has(self, key: str) -> bool:
        if key in self._answers or self._folder is None:
            return key in self._answers
        path = self._folder / f"{key}.json.gz"
        try:
            record = dict(json.loads(gzip.decompress(path.read_bytes())))
        except FileNotFoundError:
            return False
        except (OSError, EOFError, zlib.error, ValueError, TypeError):
            log.warning("%s is damaged, and is solved again", path)
            return False
        check_version(record, VERSION, f"backtest store {self._folder}")
        try:
            if record["status"] == "feasible" and record["time_limit"] != self._options.get(
                "time_limit"
            ):
                return False  # another time limit may give a better one
            self._answers[key] = _schedule(record)
        except (KeyError, ValueError):
            log.warning("%s is damaged, and is solved again", path)
            return False
        return True


def _schedule(record: dict[str, Any]) -> Schedule | None:
    return None if record["status"] == "infeasible" else from_dict(record["schedule"])
