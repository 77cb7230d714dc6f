"""The counterparts of the paper's Figs. 1 and 3-7."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.figure import Figure

from ess_market._activation.paths import Paths
from ess_market._case.case import Case
from ess_market._report.canvas import BLUE, GREY, ORANGE, RED, SERIES, canvas, legend

USE = "use since gate closure (% of full)"


def _outer(levels: int) -> list[int]:
    return sorted({0, levels - 1})


def histogram(paths: Paths, case: Case, t: int, up: np.ndarray, down: np.ndarray) -> Figure:
    figure, axes = canvas(1, 2, sharey=True)
    levels = case.reserve.levels
    for ax, side, chances, colour in zip(
        axes[0], ("up", "down"), (up, down), (BLUE, ORANGE), strict=True
    ):
        need = getattr(case.reserve, f"{side}_mw") or 1.0
        x = paths.by_period(side)[:, t]
        x = x[~np.isnan(x)]
        edges = np.linspace(0, need, levels * max(1, 30 // levels) + 1)
        counts = np.bincount(np.searchsorted(edges[:-1], x), minlength=len(edges))[1:]
        ax.stairs(100 * counts / len(x), edges, fill=True, color=colour)
        for k, chance in enumerate(chances if levels <= 10 else []):
            ax.axvline((k + 1) * need / levels, color=GREY, lw=0.7, ls=":")
            label = f"P{k + 1}\n{100 * chance:.1f} %"
            ax.text(
                (k + 0.5) / levels,
                0.98,
                label,
                transform=ax.transAxes,
                ha="center",
                va="top",
                size=9 - levels // 4,
            )
        ax.set(xlabel=f"{side}ward activation (MW), clipped at the need", xlim=(0, need))
        ax.set_title(f"{side}ward: none in {100 * (x == 0).mean():.0f} % of minutes", size=10)
    axes[0, 0].set(ylabel="share of minutes (%)", ylim=(0, 1.25 * axes[0, 0].get_ylim()[1]))
    return figure


def six_hours(day: Paths, hourly: Paths, case: Case) -> Figure:
    figure, ((ax,),) = canvas()
    x, mean = day.up[0, day.lead :], hourly.up[0, day.lead :]
    per_hour = round(1 / day.step_hours)
    length = min(6 * per_hour, len(x))
    first = max(range(0, len(x) - length + 1, per_hour), key=lambda k: np.nansum(x[k : k + length]))
    window = slice(first, first + length)
    edges = np.arange(first, first + length + 1) * day.step_hours
    levels = case.reserve.levels
    width = case.reserve.up_mw / levels
    for k in reversed(range(levels)):
        label = f"level {k + 1}" if levels <= 5 or k in _outer(levels) else None
        colour = colormaps["Blues"](0.3 + 0.65 * k / max(levels - 1, 1))
        ax.stairs(
            np.minimum(x[window], (k + 1) * width), edges, fill=True, color=colour, label=label
        )
    ax.stairs(mean[window], edges, baseline=None, color=RED, lw=2, label="hourly average")
    ax.set(xlabel="time of day (h)", ylabel="upward activation (MW)", xlim=edges[[0, -1]])
    legend(figure, ax)
    return figure


def energy_by_level(shares: pd.DataFrame) -> Figure:
    figure, ((ax,),) = canvas()
    for k, (name, colour) in enumerate(zip(shares, SERIES, strict=True)):
        label = name.removesuffix(" (%)")
        bars = ax.bar(shares.index + 0.27 * (k - 1), shares[name], 0.27, color=colour, label=label)
        if len(shares) <= 10:
            ax.bar_label(bars, fmt="%.0f", size=9)
    ax.set(xlabel="level in the merit order", ylabel="share of upward energy (%)")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    legend(figure, ax)
    return figure


def fans(use: np.ndarray, case: Case) -> Figure:
    outer = _outer(case.reserve.levels)
    figure, axes = canvas(1, len(outer), sharey=True)
    hours = np.arange(1, case.periods + 1) * case.period_hours
    for ax, k in zip(axes[0], outer, strict=True):
        for low, alpha, label in ((0, 0.15, "all days"), (5, 0.25, "90 %"), (25, 0.4, "50 %")):
            band = 100 * np.nanpercentile(use[:, :, k], [low, 100 - low], axis=0)
            ax.fill_between(hours, *band, color=BLUE, alpha=alpha, lw=0, label=label)
        ax.plot(hours, 100 * np.nanmean(use[:, :, k], axis=0), color="black", label="mean")
        ax.axhline(100, color=RED, ls="--", label="worst case")
        ax.set(xlabel="time of day (h)", ylim=(0, 105))
        ax.set_title(f"level {k + 1}", size=10)
    axes[0, 0].set_ylabel(USE)
    legend(figure, axes[0, 0])
    return figure


def marginals(sample: np.ndarray, quantile: np.ndarray) -> Figure:
    outer = _outer(sample.shape[1])
    figure, axes = canvas(1, len(outer))
    for ax, k in zip(axes[0], outer, strict=True):
        use = 100 * sample[:, k]
        weights = np.full(len(use), 100 / len(use))
        ax.hist(use, np.linspace(0, 100, 51), weights=weights, color=BLUE, label="training days")
        ax.axvline(use.mean(), color="black", label="mean")
        ax.axvline(100 * quantile[k], color=RED, ls=":", lw=2, label="quantile for epsilon / L")
        ax.set(xlabel=USE, ylabel="share of days (%)", xlim=(0, 100))
        title = f"level {k + 1}: mean {use.mean():.0f} %, quantile {100 * quantile[k]:.0f} %"
        ax.set_title(title, size=10)
    legend(figure, axes[0, 0])
    return figure


def joint(sample: np.ndarray, quantile: np.ndarray) -> Figure:
    figure, ((ax,),) = canvas(height=4.2)
    beyond = (sample > quantile)[:, [0, -1]].sum(axis=1)
    kinds = (("within both quantiles", BLUE), ("beyond one", ORANGE), ("beyond both", RED))
    for count, (label, colour) in enumerate(kinds):
        days = 100 * sample[beyond == count]
        ax.scatter(days[:, 0], days[:, -1], 10, colour, lw=0, label=f"{label}: {len(days)} days")
    ax.axvline(100 * quantile[0], color=GREY, ls=":")
    ax.axhline(100 * quantile[-1], color=GREY, ls=":")
    ax.set(xlabel=f"level 1: {USE}", ylabel=f"level {sample.shape[1]}: {USE}")
    legend(figure, ax)
    return figure
