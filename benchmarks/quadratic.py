"""Markets with quadratic costs or elastic demand, beside the same market without them."""

import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from benchmarks import solvers
from benchmarks.measure import measure, table
from benchmarks.suites import Settings

CASES = (("case24", 1), ("case118", 1), ("case24", 24))
LIMIT = 120  # seconds


def _market(shared: Path, family: str, *arguments: Any, **variant: Any) -> Any:
    sys.path.insert(0, str(shared / "markets"))
    return getattr(import_module("models"), family)(*arguments, **variant)


def quadratic(settings: Settings) -> None:
    """Strategic offers on PGLib-OPF networks. No unit of case118 has a quadratic cost."""

    def lines() -> Iterator[list[object]]:
        for case, hours in CASES[:2] if settings.quick else CASES:
            market = partial(_market, settings.shared)
            builds = {"linear": partial(market, "offers", case, hours)} | {
                variant: partial(market, "quadratic", case, hours, variant=variant)
                for variant in ("cost", "demand")
            }
            jobs = ((build, solvers.ours, LIMIT) for build in builds.values())
            runs = list(measure(jobs, memory=False))
            for variant, run in zip(builds, runs, strict=True):
                profit = run.outcome.objective
                yield [
                    *(case, hours, variant, "none" if profit is None else f"{profit:.0f}"),
                    "yes" if run.outcome.proven else "no",
                    *(f"{run.seconds:.2f}", f"{run.seconds / runs[0].seconds:.1f}"),
                ]

    table(["network", "hours", "variant", "profit", "proven", "seconds", "x linear"], lines())
