"""Plan the study's solves, run those that are missing, and write the report."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd

from ess_market._activation.paths import Paths, cut_days
from ess_market._activation.scenarios import Scenarios
from ess_market._activation.synthetic import synthetic_history
from ess_market._case.case import Case, as_case, has_prices
from ess_market._case.doubts import warn_of_doubts
from ess_market._case.rules import has_rules
from ess_market._case.unit import Battery
from ess_market._errors import DataWarning, InputError
from ess_market._files import StrPath, make_folder
from ess_market._model.build import check_rivals
from ess_market._parallel import Executor
from ess_market._report.document import Section
from ess_market._report.page import write_report
from ess_market._schedule.run import schedule
from ess_market._schedule.shading import check_tick
from ess_market._settlement.settle import check_test_days
from ess_market._solve import job as jobs
from ess_market._solve.defaults import DEFAULT_GAP
from ess_market._solve.store import Store
from ess_market._study import defaults
from ess_market._study.basis import basis, headline
from ess_market._study.context import Context


def study(
    out: StrPath,
    case: Case | None = None,
    activation: pd.DataFrame | None = None,
    test: pd.DataFrame | None = None,
    *,
    parts: Sequence[str] = defaults.PARTS,
    scenarios: Sequence[int] = defaults.SCENARIOS,
    level_counts: Sequence[int] = defaults.LEVEL_COUNTS,
    battery: Battery | None = None,
    tick: float = defaults.TICK,
    gap: float = DEFAULT_GAP,
    time_limit: float | None = defaults.TIME_LIMIT,
    workers: int | None = None,
    scheduler: str | None = None,
    sources: Sequence[str] = (),
    progress: Callable[[str, int, int], None] | None = None,
    **options: Any,
) -> dict[str, pd.DataFrame]:
    """Rerun the paper's case study, write `out/report.html`, and return its tables by name.

    With no `activation` and no `test`, both are synthetic. Solves that `out` already holds are
    not repeated. `sources` names the data in the report, `progress` is called with a stage and
    how many of its steps are done and due, and other `options` go to `bilevel.solve`.
    """
    _check(parts, scenarios, level_counts)
    check_tick(tick)
    case = as_case(case)
    if has_prices(case) or has_rules(case):
        raise InputError("the study is of the paper's market: drop the case's prices and trading")
    warn_of_doubts(case)
    if activation is None:
        activation, held_out = synthetic_history(case.timezone)
        test = held_out if test is None else test
    elif test is None:
        raise InputError("the study needs test data; split_history makes two parts of one history")
    check_rivals(case)
    context = Context(
        case=replace(case, risk=replace(case.risk, guarantee="paper")),
        train=cut_days(activation, case),
        test=check_test_days(case, test),
        battery=battery or case.unit.battery or Battery(),
        scenarios=tuple(sorted(set(scenarios))),
        level_counts=tuple(sorted(set(level_counts))),
        tick=tick,
        calibrated=case.risk.guarantee == "calibrated",
    )
    folder = make_folder(out)
    options = {"method": "auto"} | {k: v for k, v in options.items() if v is not None}
    options |= {"gap": gap, "time_limit": time_limit}
    store = Store(folder / "solves", options)
    report = progress or (lambda *_: None)

    # A part that an earlier run left here stays in the report, if its solves fit this run.
    wanted = [p for p in defaults.PARTS if p in parts or (folder / defaults.MARKS[p]).exists()]
    plans = {}
    for part in wanted:
        report("planning", wanted.index(part), len(wanted))
        plan = _module(part).jobs(context)
        if part in parts or all(store.get(job) for job in plan.values()):
            plans[part] = plan
        else:
            warnings.warn(
                f"the part {part} in {folder} is from a run with other inputs: its tables and "
                "figures stay as they are, and the report leaves it out",
                DataWarning,
                stacklevel=2,
            )
    due = {job.digest: job for plan in plans.values() for job in plan.values()}
    _solve(context, due, store, options, workers, scheduler, report)

    sections: dict[str, Section] = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* test days have gaps", DataWarning)  # said once above
        for part, plan in plans.items():
            report("reporting", len(sections), len(plans))
            sections[part] = _module(part).section(context, plan)
    sections["basis"] = basis(context, options)
    synthetic = context.train.synthetic or context.test.synthetic
    return write_report(folder, case.name, headline(context, sources), sections, synthetic)


def _module(part: str) -> ModuleType:
    return import_module(f"{__package__}.parts.{part.replace('-', '_')}")


def _check(parts: Sequence[str], scenarios: Sequence[int], levels: Sequence[int]) -> None:
    if isinstance(parts, str) or not parts or not set(parts) <= set(defaults.PARTS):
        raise InputError(f"parts must be a list from {', '.join(defaults.PARTS)}, not {parts!r}")
    for name, counts in (("scenarios", scenarios), ("level_counts", levels)):
        if any(type(n) is not int or not 1 <= n <= defaults.MAX_COUNT for n in counts):
            raise InputError(f"{name} must be whole numbers from 1 to {defaults.MAX_COUNT}")
    if not levels:
        raise InputError(
            "level_counts is empty; give numbers of levels, or leave out the part levels"
        )


def _effort(job: jobs.Job) -> int:
    """Only to start the long solves first."""
    levels = len(job.data.weight) if isinstance(job.data, Scenarios) else job.case.reserve.levels
    return levels * (4 if job.case.unit.battery else 1)


def _solve(
    context: Context,
    due: dict[bytes, jobs.Job],
    store: Store,
    options: dict[str, Any],
    workers: int | None,
    scheduler: str | None,
    report: Callable[[str, int, int], None],
) -> None:
    for digest, job in due.items():
        if (solved := store.get(job)) is not None:
            context.solved[digest] = solved
    missing = sorted(
        (j for d, j in due.items() if d not in context.solved), key=_effort, reverse=True
    )
    report("solving", len(context.solved), len(due))
    if not missing:
        return
    with Executor(1 if len(missing) == 1 and workers is None else workers, scheduler) as pool:
        settings = options if pool.inline else {"threads": 1} | options
        tasks = {k: (job, settings) for k, job in enumerate(missing)}
        for k, solved in pool.run(_run, tasks):
            store.put(missing[k], solved)
            context.solved[missing[k].digest] = solved
            report("solving", len(context.solved), len(due))


def _run(job: jobs.Job, options: dict[str, Any]) -> jobs.Solved:
    if isinstance(days := job.data, Paths):
        return jobs.attempt(lambda: schedule(job.case, days, **options))
    return jobs.run(job, options)
