"""The study's independent solves, and the folder that keeps the finished ones."""

from __future__ import annotations

import hashlib
import json
import time
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from ess_market._activation.paths import Paths
from ess_market._activation.scenarios import Scenarios
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case, Penalties
from ess_market._case.document import to_document
from ess_market._errors import InputError, NoSchedule
from ess_market._files import check_version, write_atomic
from ess_market._model.build import build, ladders
from ess_market._model.scenarios import build_scenario_program
from ess_market._schedule.result import Schedule
from ess_market._schedule.saved import from_dict, to_dict
from ess_market._schedule.solve import schedule, solve_model

VERSION = 1


@dataclass(frozen=True, eq=False)
class Job:
    """A case with what it knows of activation: statistics, scenarios or days to calibrate on."""

    case: Case
    data: Statistics | Scenarios | Paths

    @cached_property
    def digest(self) -> bytes:
        """Equal for equal problems, so that parts share their solves."""
        bare = replace(self.case, name="-", penalties=Penalties())
        if not isinstance(self.data, Paths):  # the risk is in the data by now
            bare = replace(bare, risk=Case().risk)
        else:
            bare = replace(bare, penalties=self.case.penalties)
        digest = hashlib.sha256(json.dumps(to_document(bare), sort_keys=True).encode())
        _feed(digest, self.data)
        return digest.digest()

    @property
    def effort(self) -> int:
        """Only to start the long solves first."""
        levels = len(self.data.weight) if isinstance(self.data, Scenarios) else None
        return (levels or self.case.reserve.levels) * (4 if self.case.unit.battery else 1)


def _feed(digest: Any, value: Any) -> None:
    if is_dataclass(value):
        for field in fields(value):
            _feed(digest, getattr(value, field.name))
    elif isinstance(value, np.ndarray | pd.Index):
        digest.update(repr(value.shape).encode() + np.asarray(value).tobytes())
    else:
        digest.update(repr(value).encode())


@dataclass(frozen=True)
class Solved:
    """A finished job. `size` counts the declared model's variables, rows and pairs."""

    status: str
    seconds: float
    size: dict[str, int]
    schedule: Schedule | None


def run(job: Job, options: dict[str, Any]) -> Solved:
    case, data, size = job.case, job.data, {}
    started = time.perf_counter()
    try:
        if isinstance(data, Paths):
            found = schedule(case, data, **options)
            found = replace(found, seconds=time.perf_counter() - started)
        else:
            if isinstance(data, Scenarios):
                model, up, down = build_scenario_program(case, data)
            else:
                model, (up, down) = build(case, data), ladders(case, data)
            size = _size(model)
            found = solve_model(model, case, up, down, data.days, data.synthetic, **options)
    except NoSchedule as error:
        return Solved(error.status, error.seconds, size, None)
    return Solved(found.status, found.seconds, size, found)


def _size(model: Any) -> dict[str, int]:
    rows = model.market.component_data_objects(pyo.Constraint)
    bounds = sum(v.has_lb() for v in model.market.component_data_objects(pyo.Var))
    return {
        "variables": model.nvariables(),
        "rows": model.nconstraints(),
        "complementarity pairs": bounds + sum(not row.equality for row in rows),
    }


class Store:
    """One JSON file for each finished solve, named after its problem and solver settings."""

    def __init__(self, folder: Path, options: dict[str, Any]) -> None:
        self._folder = folder
        self._time_limit = options["time_limit"]
        shaping = {k: v for k, v in options.items() if k not in ("time_limit", "threads")}
        self._settings = json.dumps(shaping, sort_keys=True, default=repr).encode()

    def _path(self, job: Job) -> Path:
        return self._folder / f"{hashlib.sha256(job.digest + self._settings).hexdigest()[:20]}.json"

    def get(self, job: Job) -> Solved | None:
        """None if the job has not run, or stopped at a shorter time limit than is now allowed."""
        path = self._path(job)
        try:
            saved = json.loads(path.read_bytes())
        except (OSError, ValueError):
            return None
        if isinstance(saved, dict) and isinstance(saved.get("version"), int):
            try:
                check_version(saved, VERSION, "saved solve")
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
        try:
            limit = saved["time_limit"]
            more_time = limit is not None and (self._time_limit is None or self._time_limit > limit)
            if saved["status"] in ("feasible", "unknown") and more_time:
                return None
            found = saved["schedule"] and from_dict(saved["schedule"])
            return Solved(saved["status"], saved["seconds"], saved["size"], found)
        except (KeyError, TypeError, InputError):  # damaged: solve it again
            return None

    def put(self, job: Job, solved: Solved) -> None:
        document = vars(solved) | {"schedule": solved.schedule and to_dict(solved.schedule)}
        document |= {"version": VERSION, "time_limit": self._time_limit}
        write_atomic(self._path(job), json.dumps(document))
