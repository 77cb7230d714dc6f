"""Published instances with integer followers, beside the published optima and times."""

import csv
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

import bilevel
from benchmarks.measure import Measurement, Outcome, Settings, measure, table

# Those times were taken on other machines, the first two with CPLEX.
PUBLISHED = {
    "fischetti_mixpp_s": "intersection cuts, s",
    "fischetti_interdiction_s": "interdiction cuts, s",
    "denegre2011_mibs_s": "MibS 2011, s",
}


def exactly(model: Any, limit: float) -> Outcome:
    result = bilevel.solve(model, rel_gap=0, time_limit=limit)
    return Outcome(result.status in ("optimal", "infeasible"), result.objective, result.gap)


def verdict(run: Measurement, optimum: float) -> str:
    """Each instance minimises."""
    objective = run.outcome.objective
    if objective is not None and abs(objective - optimum) < 1e-6:
        return "proven" if run.outcome.proven else "reached"
    beaten = objective is not None and objective < optimum
    return "wrong" if run.outcome.proven or beaten else "open"


def integer(settings: Settings) -> None:
    """Each instance once, to a gap of zero."""
    folder, limit = settings.shared / "bilevel" / "integer", 3 if settings.quick else 60
    with (folder / "expected.csv").open() as file:
        rows = list(csv.DictReader(file))[:: 6 if settings.quick else 1]
    builds = (partial(bilevel.read, folder / row["mps"], folder / row["aux"]) for row in rows)
    runs = measure(((build, exactly, limit) for build in builds), settings.jobs, memory=False)
    counts: Counter[str] = Counter()

    def lines() -> Iterator[list[object]]:
        for row, run in zip(rows, runs, strict=True):
            found, objective = verdict(run, float(row["optimum"])), run.outcome.objective
            counts[found] += 1
            ours = "none" if objective is None else f"{objective:.10g}", found, f"{run.seconds:.2f}"
            yield [row["name"], row["optimum"], *ours, *(row[key] for key in PUBLISHED)]

    table(["instance", "optimum", "ours", "verdict", "seconds", *PUBLISHED.values()], lines())
    print()
    totals = len(rows), counts["proven"], counts["proven"] + counts["reached"], counts["wrong"]
    table(["instances", "proven", "optimum reached", "wrong"], [totals])
