"""Finished solves on disk, so that a study or a backtest resumes after a kill."""

from __future__ import annotations

import gzip
import hashlib
import json
import logging
import zlib
from pathlib import Path
from typing import Any

from ess_market._errors import InputError
from ess_market._files import check_version, make_folder, write_atomic
from ess_market._solve.job import Job, Solved
from ess_market._solve.result import from_dict, to_dict

log = logging.getLogger(__name__)

FORMAT, VERSION = "ess-market solve", 1
# Every other option of a solve may change its answer, and so is part of the file's name.
NOT_IN_NAME = ("time_limit", "threads", "progress", "tee")


class Store:
    """One gzipped JSON file for each solve, named after its problem and the solver's options.

    With no `folder` it keeps nothing.
    """

    def __init__(self, folder: Path | None, options: dict[str, Any]) -> None:
        self._folder = None if folder is None else make_folder(folder)
        self._time_limit = options.get("time_limit")
        given = {k: v for k, v in options.items() if k not in NOT_IN_NAME and v is not None}
        self._settings = json.dumps({"method": "auto"} | given, sort_keys=True, default=repr)

    def path(self, job: Job) -> Path | None:
        name = hashlib.sha256(job.digest + self._settings.encode()).hexdigest()[:32]
        return self._folder and self._folder / f"{name}.json.gz"

    def get(self, job: Job) -> Solved | None:
        """None if the job has not run, or stopped at a shorter time limit than is now allowed."""
        if (path := self.path(job)) is None or not path.exists():
            return None
        try:
            record = dict(json.loads(gzip.decompress(path.read_bytes())))
        except (OSError, EOFError, zlib.error, ValueError, TypeError):
            record = {}
        if type(record.get("version")) is int and record["version"] > VERSION:
            try:
                check_version(record, VERSION, "stored solve")
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        try:
            return self._solved(record)
        except (KeyError, TypeError, ValueError):
            log.warning("%s is damaged, and is solved again", path)
            return None

    def _solved(self, record: dict[str, Any]) -> Solved | None:
        status, limit = record["status"], record["time_limit"]
        more_time = limit is not None and (self._time_limit is None or self._time_limit > limit)
        if status in ("feasible", "unknown") and more_time:
            return None
        schedule = from_dict(record["schedule"]) if status in ("optimal", "feasible") else None
        return Solved(status, float(record["seconds"]), schedule, record["reason"])

    def put(self, job: Job, solved: Solved) -> None:
        """A solve that Ctrl-C cut short is no answer, so it passes the interrupt on."""
        if solved.schedule is not None and solved.schedule.interrupted:
            raise KeyboardInterrupt
        if (path := self.path(job)) is not None:
            record = {"format": FORMAT, "version": VERSION, "time_limit": self._time_limit}
            record |= vars(solved) | {"schedule": solved.schedule and to_dict(solved.schedule)}
            write_atomic(path, gzip.compress(json.dumps(record).encode(), 6, mtime=0))
