"""What an MPS file and its aux file hold."""

import math
from collections.abc import Container
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(slots=True)
class Column:
    lower: float = 0.0
    upper: float = math.inf
    integer: bool = False
    cost: float = 0.0


@dataclass(slots=True)
class Row:
    lower: float = -math.inf
    upper: float = math.inf
    entries: dict[str, float] = field(default_factory=dict)


@dataclass
class Program:
    """The MPS file: both levels' columns and rows, in order, and the leader's objective."""

    name: str = ""
    columns: dict[str, Column] = field(default_factory=dict)
    rows: dict[str, Row] = field(default_factory=dict)
    maximize: bool = False
    constant: float = 0.0


@dataclass
class FollowerPart:
    """The aux file: the follower's columns with their costs, and its rows."""

    costs: dict[str, float]
    rows: list[str]
    maximize: bool = False


def aux_beside(mps: Path, suffix: str = ".aux") -> Path:
    """Stems may hold dots, so only `.gz` and one more extension are dropped."""
    return (mps.with_suffix("") if mps.suffix.lower() == ".gz" else mps).with_suffix(suffix)


def unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name
