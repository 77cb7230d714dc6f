"""Markets with quadratic costs or elastic demand, beside the same market without them."""

from collections.abc import Iterator
from functools import partial

from benchmarks import models
from benchmarks.measure import Settings, measure, ours, table

CASES = ('"case24", 1', '"case118", 1', '"case24", 24')
CALLS = ("offers({})", 'quadratic({}, variant="cost")', 'quadratic({}, variant="demand")')
LIMIT = 120  # seconds


def quadratic(settings: Settings) -> None:
    """Strategic offers on PGLib-OPF networks. No unit of case118 has a quadratic cost."""

    def lines() -> Iterator[list[str]]:
        for case in CASES[:2] if settings.quick else CASES:
            calls = [call.format(case) for call in CALLS]
            jobs = ((partial(models.market, settings.shared, call), ours, LIMIT) for call in calls)
            runs = list(measure(jobs, memory=False))
            for call, run in zip(calls, runs, strict=True):
                profit = run.outcome.objective
                yield [
                    f"`{call}`",
                    "none" if profit is None else f"{profit:.0f}",
                    "yes" if run.outcome.proven else "no",
                    f"{run.seconds:.2f}",
                    f"{run.seconds / runs[0].seconds:.1f}",
                ]

    table(["model", "profit", "proven", "seconds", "x linear"], lines())
