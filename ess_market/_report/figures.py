"""Schedules and their results: the counterparts of the paper's Figs. 9-12, and two more."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ess_market._report.canvas import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    SERIES,
    SKY,
    canvas,
    legend,
)
from ess_market._settlement.result import Settlement
from ess_market._solve.result import Schedule


def schedules(named: dict[str, Schedule]) -> Figure:
    """A column for each schedule: energy, reserve, stored energy and prices."""
    figure, axes = canvas(4, len(named), height=8.2, sharex=True)
    for column, (name, schedule) in zip(axes.T, named.items(), strict=True):
        _schedule(column, schedule)
        column[0].set_title(name, size=10, parse_math=False)
    labels = ("sold (+), bought (MW)", "up (+), down (MW)", "stored energy (MWh)", "price (EUR)")
    for ax, label in zip(axes[:, 0], labels, strict=True):
        ax.set_ylabel(label)
    for row in axes[[0, 1, 3]]:
        for ax in row[1:]:
            ax.sharey(row[0])
        row[0].autoscale(axis="y")
    figure.align_ylabels()
    legend(figure, *axes[:, 0], columns=4)
    return figure


def _schedule(axes: np.ndarray, schedule: Schedule) -> None:
    p, case = schedule.periods.round(4), schedule.case
    edges = np.arange(case.periods + 1) * case.period_hours
    energy, reserve, store, prices = axes

    def bars(
        ax: Axes, mw: pd.Series, colour: str, label: str | None, bottom: pd.Series | float = 0
    ) -> None:
        width = 0.9 * case.period_hours
        drawn = ax.bar(
            edges[:-1] + case.period_hours / 2, mw, width, bottom, color=colour, label=label
        )
        for bar in drawn:
            bar.sticky_edges.y.clear()

    bars(energy, p.discharge_mw, BLUE, "discharging")
    bars(energy, -p.charge_mw, ORANGE, "charging")
    bars(reserve, p.discharge_up_mw, SKY, "reserve by discharging")
    bars(reserve, p.charge_up_mw, RED, "reserve by charging", p.discharge_up_mw)
    bars(reserve, -p.discharge_down_mw, SKY, None)
    bars(reserve, -p.charge_down_mw, RED, None, -p.discharge_down_mw)
    for ax in (energy, reserve):
        ax.axhline(0, color=GREY, lw=0.7)

    low, high, mean = (
        np.r_[case.unit.start_mwh, p[f"{name}_mwh"]] for name in ("lowest", "highest", "expected")
    )
    store.fill_between(edges, low, high, color=GREEN, alpha=0.2, lw=0, label="hedged range")
    store.plot(edges, mean, color=GREEN, label="expected energy")
    for limit in (case.unit.min_energy_mwh, case.unit.energy_mwh):
        store.axhline(limit, color=GREY, ls="--", lw=0.8)

    prices.stairs(p.energy_price, edges, baseline=None, color="black", label="energy, per MWh")
    prices.stairs(p.up_price, edges, baseline=None, color=GREY, ls=":", label="up capacity, per MW")
    prices.update_datalim([(0, 0)])
    prices.set(xlabel="hours since midnight", xlim=edges[[0, -1]])
    prices.locator_params(axis="x", steps=[1, 2, 3, 6, 10])


def risk(settled: dict[str, Settlement], promises: dict[str, float]) -> Figure:
    figure, ((profit, kept),) = canvas(1, 2, height=1.4 + 0.38 * len(settled), sharey=True)
    for y, (name, settlement) in enumerate(settled.items()):
        p05, p25, p75, p95 = settlement.days.profit.quantile([0.05, 0.25, 0.75, 0.95]) / 1000
        profit.plot([p05, p95], [y, y], color=BLUE, lw=1)
        profit.barh(y, p75 - p25, 0.5, p25, color=SKY, zorder=2)
        profit.plot(settlement.mean_profit / 1000, y, "D", color="black", ms=5, label="mean")
        kept.plot(100 * np.array(settlement.reliability_interval), [y, y], color=BLUE)
        kept.plot(100 * settlement.reliability, y, "o", color=BLUE, label="measured, 95 % interval")
        kept.plot(100 * promises[name], y, "|", color=RED, ms=14, mew=2, label="promised")
    profit.set_yticks(range(len(settled)), list(settled))
    profit.set(xlabel="ex-post profit (thousand EUR a day)", ylim=(len(settled) - 0.5, -0.5))
    kept.set_xlabel("reliable days (%)")
    legend(figure, profit, kept)
    return figure


def levels(table: pd.DataFrame) -> Figure:
    figure, ((profit, size, time),) = canvas(1, 3, sharex=True)
    for name, colour in (("expected", BLUE), ("ex post", ORANGE)):
        profit.plot(table.index, table[f"{name} (EUR)"] / 1000, "o-", color=colour, label=name)
    size.plot(table.index, table["complementarity pairs"], "o-", color=GREY)
    time.plot(table.index, table["seconds"], "o-", color=GREY)
    labels = ("profit (thousand EUR)", "complementarity pairs", "solve time (s)")
    for ax, label in zip((profit, size, time), labels, strict=True):
        ax.set(xlabel="number of levels L", ylabel=label, xticks=table.index)
        ax.update_datalim([(table.index[0], 0)])
        ax.autoscale(axis="y")
    legend(figure, profit)
    return figure


def merit_order(table: pd.DataFrame) -> Figure:
    figure, axes = canvas(1, 3, sharex=True)
    panels = (
        ("reliability (%)", 1, "reliable days (%)"),
        ("not delivered (MWh/day)", 1, "not delivered (MWh a day)"),
        ("ex post (EUR)", 1000, "ex-post profit (thousand EUR)"),
    )
    for ax, (column, scale, label) in zip(axes[0], panels, strict=True):
        for name, colour, mark in zip(table.index.unique(0), SERIES, "os^", strict=True):
            values = table.loc[name, column] / scale
            ax.plot(values.index, values, f"{mark}-", color=colour, label=f"planned for {name}")
        ax.set(xlabel="epsilon (allowed share of violations)", ylabel=label, xticks=values.index)
    axes[0, 0].plot(values.index, 100 * (1 - values.index), "--", color=RED, label="promised")
    legend(figure, axes[0, 0])
    return figure


def market_power(outcomes: dict[str, pd.DataFrame], period_hours: float) -> Figure:
    figure, axes = canvas(2, 2, height=5.6, sharex=True)
    for (name, frame), colour, style in zip(outcomes.items(), SERIES, ("-", "--"), strict=False):
        edges = np.arange(len(frame) + 1) * period_hours
        for ax, column in zip(axes.flat, frame, strict=True):
            values = frame[column].round(4)
            ax.stairs(values, edges, baseline=None, color=colour, ls=style, lw=2, label=name)
            ax.set(ylabel=column.replace(", ", ",\n"), xlim=edges[[0, -1]])
    for ax in axes[1]:
        ax.set_xlabel("hours since midnight")
        ax.locator_params(axis="x", steps=[1, 2, 3, 6, 10])
    legend(figure, axes[0, 0])
    return figure
