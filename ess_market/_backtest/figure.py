"""Cumulative profit and running reliability of backtests."""

from collections.abc import Mapping
from pathlib import Path
from typing import Protocol

import pandas as pd

from ess_market._files import atomic_path


class Outcome(Protocol):
    """What the figure shows of a backtest."""

    @property
    def days(self) -> pd.DataFrame: ...
    @property
    def promised_reliability(self) -> float: ...
    @property
    def synthetic(self) -> bool: ...


def draw(results: Mapping[str, Outcome], path: Path) -> None:
    from matplotlib import dates, rc_context  # slow, and needed only to save
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 6.5), layout="constrained")
    profit, reliability = figure.subplots(2, sharex=True)
    lowest = 1.0
    for label, result in results.items():
        days = result.days
        marker = "o" if len(days) <= 14 else ""
        (line,) = profit.plot(days.index, days["cumulative_profit"] / 1e3, marker=marker)
        line.set_label(label or None)
        running = days["running_reliability"]
        reliability.plot(days.index, 100 * running, color=line.get_color(), marker=marker)
        # The first days swing between 0 and 100 %, and would flatten the rest.
        lowest = min(lowest, result.promised_reliability, running.iloc[len(days) // 10 :].min())
    for index, promise in enumerate(
        sorted({result.promised_reliability for result in results.values()})
    ):
        reliability.axhline(
            100 * promise, color="0.3", ls="--", lw=1, label=None if index else "promise"
        )
    profit.set_ylabel("Cumulative profit (k EUR)")
    reliability.set_ylabel("Running reliability (% of days)")
    reliability.set_ylim(100 * lowest - 3, 101)
    reliability.legend(loc="lower right")
    if any(results):
        profit.legend(loc="upper left", fontsize="small")
    if any(result.synthetic for result in results.values()):
        profit.set_title("Synthetic activation data")
    locator = dates.AutoDateLocator(minticks=2)
    reliability.xaxis.set_major_locator(locator)
    reliability.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    for axes in (profit, reliability):
        axes.grid(alpha=0.3)
    with atomic_path(path) as temporary, rc_context({"svg.hashsalt": "backtest"}):
        figure.savefig(temporary, format="svg", metadata={"Date": None})
