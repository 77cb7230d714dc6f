"""The activation signal itself: Figs. 1 and 3-7."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths
from ess_market._activation.scenarios import hourly_averaged
from ess_market._activation.statistics import cumulative_use, level_probability, upper_quantile
from ess_market._case.case import Case
from ess_market._report import signal_figures as draw
from ess_market._report.document import Figure, Section, Table
from ess_market._study.context import Context, Plan

FIG_7_EPSILON = 0.2


def jobs(context: Context) -> Plan:
    return {}


def energy_shares(paths: Paths, case: Case) -> pd.DataFrame:
    """Fig. 4: each level's share of the upward energy, in per cent."""
    levels = case.reserve.levels
    width = case.reserve.up_mw / levels

    def shares(days: Paths) -> np.ndarray:
        x = days.by_period("up")
        energy = np.array([np.nansum(np.clip(x - k * width, 0, width)) for k in range(levels)])
        return 100 * energy / energy.sum() if energy.any() else energy

    return pd.DataFrame(
        {
            "merit order (%)": shares(paths),
            "pro rata (%)": 100 / levels,
            "hourly average (%)": shares(hourly_averaged(paths, case)),
        },
        index=pd.RangeIndex(1, levels + 1, name="level"),
    )


def section(context: Context, jobs: Plan) -> Section:
    case, train = context.case, context.train
    levels = case.reserve.levels
    t = min(round(6 / case.period_hours), case.periods) - 1  # the paper's sixth hour
    hour = f"{(t + 1) * case.period_hours:g} h into the day"
    use = cumulative_use(train, case, "up")
    sample = use[:, t][~np.isnan(use[:, t, 0])]
    quantile = upper_quantile(sample, FIG_7_EPSILON / levels)
    outside = (sample > quantile).any(axis=1).mean()
    chances = [level_probability(train, case, side)[t] for side in ("up", "down")]

    shares = energy_shares(context.test, case)
    means = pd.DataFrame(
        {
            f"mean {side}ward (MW)": [np.nanmean(p.by_period(side)) for p in (train, context.test)]
            for side in ("up", "down")
        },
        index=pd.Index(["training days", "test days"], name="data"),
    )
    typical = int(np.argsort(np.nansum(train.by_period("up"), axis=(1, 2)))[len(train) * 9 // 10])
    day = train.take([typical])
    clipped = replace(day, up=np.minimum(day.up, case.reserve.up_mw))
    items: list[str | Table | Figure] = [
        "The model knows the balancing signal only through two statistics of the training days: "
        "the chance that each level of the merit order is reached (Eq. 1), and the quantiles of "
        "each level's use since gate closure (Eq. 14). If the test days differ from the training "
        "days, the promised reliability does not carry over.",
        Table("signal-means", "Mean activation, before clipping at the reserve need.", means),
        Figure(
            "fig01-levels",
            f"Fig. 1. Activation in the period that ends {hour}, and each level's probability.",
            draw.histogram(train, case, t, *chances),
        ),
        Figure(
            "fig03-signal",
            f"Fig. 3. Upward activation by level on {day.dates[0]}, a busy training day. "
            "The hourly average misses the upper levels.",
            draw.six_hours(clipped, hourly_averaged(day, case), case),
        ),
        Figure(
            "fig04-energy-by-level",
            "Fig. 4. The test days' upward energy by level, under three views of activation.",
            draw.energy_by_level(shares),
        ),
        Table("energy-by-level", "The figures behind Fig. 4.", shares),
        Figure(
            "fig05-cumulative-use",
            "Fig. 5. Use of the outer upward levels from gate closure on, over the training days.",
            draw.fans(use, case),
        ),
        Figure(
            "fig06-quantiles",
            f"Fig. 6. The same use {hour}, with the quantiles for epsilon {FIG_7_EPSILON}.",
            draw.marginals(sample, quantile),
        ),
        Figure(
            "fig07-joint-use",
            f"Fig. 7. The outer levels together. Of the training days, {outside:.1%} exceed the "
            f"quantile of some level, where epsilon allows {FIG_7_EPSILON:.0%}: a busy day is "
            "counted in several levels.",
            draw.joint(sample, quantile),
        ),
    ]
    return Section("The activation signal", items)
