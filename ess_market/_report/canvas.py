"""Figures as PNG bytes, drawn without pyplot so that the caller's backend is left alone."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, SKY, GREY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#56b4e9",
    "#555555",
)
SERIES = (BLUE, ORANGE, GREEN)


def canvas(
    rows: int = 1, columns: int = 1, height: float = 3.4, width: float = 10, **options: Any
) -> tuple[Figure, np.ndarray]:
    """A figure and its axes as (rows, columns)."""
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for ax in axes.flat:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(axis="y", color="#e3e7ec")
        ax.set_axisbelow(True)
    return figure, axes


def legend(figure: Figure, *axes: Axes, columns: int = 6) -> None:
    """One legend under the figure, where it hides nothing."""
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        entries.values(), entries.keys(), loc="outside lower center", ncols=columns, frameon=False
    )


def png(figure: Figure, synthetic: bool) -> bytes:
    if synthetic:  # a figure may travel without its report
        figure.suptitle(
            "rests on synthetic activation data", x=0.995, ha="right", size=8, color=GREY
        )
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, facecolor="white")
    return buffer.getvalue()
