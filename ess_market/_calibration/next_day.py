"""One calibrated schedule, outside a backtest."""

from dataclasses import replace
from typing import Any

import pandas as pd

from ess_market._activation.history import History
from ess_market._activation.paths import Paths
from ess_market._calibration.ladder import RUNGS, ProtectionLadder, warn_if_few
from ess_market._case.case import Case
from ess_market._errors import NoSchedule
from ess_market._solve.job import Job, Solved, run
from ess_market._solve.result import Schedule


def calibrated_schedule(case: Case, activation: pd.DataFrame | Paths, **options: Any) -> Schedule:
    """The schedule for the day after the history. It has no misses of its own to correct from."""
    history, epsilon = History(case, activation), case.risk.epsilon
    known = len(history.dates)
    ladder = ProtectionLadder(case, history, known, known)
    warn_if_few(ladder, known, epsilon)
    answers: dict[Job, Solved] = {}

    def answer(job: Job, needed: bool) -> Schedule | None:
        if job not in answers:
            answers[job] = run(job, options)
        solved = answers[job]
        if solved.schedule is None and (needed or solved.status != "infeasible"):
            raise NoSchedule(solved.reason, solved.status, solved.seconds)
        if solved.schedule is not None and solved.schedule.interrupted and not needed:
            raise KeyboardInterrupt  # it may not keep the promise
        return solved.schedule

    search = ladder.pick(known, epsilon)
    try:
        job = next(search)
        while True:
            job = search.send(answer(job, needed=False))
    except StopIteration as found:
        rung = found.value
    chosen = answer(ladder.job(rung), needed=True)
    assert chosen is not None
    note = f"calibrated to epsilon {epsilon:g}: " + (
        "no less protection than the worst case's keeps it"
        if rung == RUNGS
        else f"protection {rung} of {RUNGS} fails on {ladder.risk(rung, known):.1%} of recent days"
    )
    note += "; it holds for the next day, and only `backtest` corrects for later drift"
    seconds = sum(solved.seconds for solved in answers.values())
    return replace(chosen, seconds=seconds, notes=(*chosen.notes, note))
