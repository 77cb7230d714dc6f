"""The pieces of a report. All their text is plain, and the page escapes it."""

from __future__ import annotations

from dataclasses import dataclass, field

import matplotlib.figure
import pandas as pd


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    frame: pd.DataFrame
    folded: bool = False


@dataclass(frozen=True)
class Figure:
    name: str
    caption: str
    drawing: matplotlib.figure.Figure


@dataclass(frozen=True)
class Finding:
    """One of the paper's claims beside what was measured. None means that it cannot be told."""

    claim: str
    measured: str
    holds: bool | None

    @property
    def verdict(self) -> str:
        return {True: "holds", False: "does not hold", None: "undecided"}[self.holds]


@dataclass(frozen=True)
class Section:
    title: str
    items: list[str | Table | Figure]
    findings: list[Finding] = field(default_factory=list)
