"""The description of one kind of export."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ess_market._zones import CENTRAL_EUROPE

Roles = Mapping[str, tuple[str, ...]]  # for each role, patterns of column names, best first


@dataclass(frozen=True)
class Export:
    """What holds for an operator's files where they are silent.

    Patterns match a whole column name after `headers.simplify`, so "aFRR + (MW)" is afrrplus.
    """

    name: str
    mark: str  # a column name by which the export is known
    roles: Roles = field(default_factory=dict)  # tried before the plain names
    zone: str | None = CENTRAL_EUROPE
    date_order: str | None = None
    decimal: str | None = "."
    unit: str | None = "MW"
    file_name: str = ""  # a pattern that the file's name must hold too
    area_prefix: str = (
        ""  # finds the area in a column's full name, if each area has its own columns
    )
    padded: bool = False  # it has rows between its measurements, and for the hour that is skipped
    any_product: bool = False  # aFRR and other reserves come under the same column names
    activation_hint: str = ""  # where the activation is, if this file has none
    running_means: str = ""  # a file or column name that marks means since the quarter-hour began
    instantaneous: str = ""  # a file name that rules those out
