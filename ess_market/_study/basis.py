"""What a study rests on: its data, its case and its solver settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths
from ess_market._case.case import reference_day
from ess_market._report.document import Figure, Section, Table
from ess_market._solve.text import risk_label
from ess_market._study.context import Context


def headline(context: Context, sources: Sequence[str]) -> list[str]:
    case, train, test = context.case, context.train, context.test

    def days(paths: Paths) -> str:
        kind = "SYNTHETIC days" if paths.synthetic else "days"
        return f"{len(paths):,} {kind} from {paths.dates[0]} to {paths.dates[-1]}"

    gaps = int(np.isnan(test.by_period("up")).any(axis=(1, 2)).sum())
    left_out = f", less {gaps} with gaps" if gaps else ""
    day = f"of {case.day.date}" if case.day.date else "of the case"
    if case.day == reference_day():
        day = "of a made-up reference day"
    lines = [
        f"Trained on {days(train)}, and tested on {days(test)}{left_out}. Days are cut in "
        f"{case.timezone}. Load and wind are those {day}.",
        f"Wherever a part does not vary them: {case.unit.name}, {case.reserve.levels} levels, "
        f"{risk_label(case)}.",
    ]
    if train.synthetic or test.synthetic:
        lines.append("Results that rest on synthetic activation say nothing of a real market.")
    return lines + ([f"Files: {', '.join(sources)}."] if sources else [])


def basis(context: Context, options: dict[str, Any]) -> Section:
    case = context.case
    settings = {
        f"{table}.{key}": value
        for table in ("unit", "reserve", "risk", "penalties")
        for key, value in asdict(getattr(case, table)).items()
    }
    settings |= {"synthetic training data": context.train.synthetic}
    settings |= {"synthetic test data": context.test.synthetic, "timezone": case.timezone}
    settings |= {f"solver.{key}": value for key, value in options.items()}
    settings |= {"period_minutes": case.day.period_minutes, "program version": version("bilevel")}
    shown = {key: "default" if value is None else str(value) for key, value in settings.items()}
    shown["unit.battery"] = shown["unit.battery"].replace("default", "none")
    day = pd.DataFrame({"load (MW)": case.day.load_mw, "wind (MW)": case.day.wind_mw})
    tables = {
        "case": ("Settings.", pd.Series(shown).rename_axis("setting").to_frame("value")),
        "day": ("Load and wind.", day.rename_axis("period")),
    }
    for name in ("generators", "wind_farms", "demands"):
        members = pd.DataFrame([asdict(member) for member in getattr(case, name)])
        if len(members):
            members = members.set_index("name").dropna(axis=1, how="all")
            tables[name] = (f"{name.capitalize().replace('_', ' ')}.", members)
    items: list[str | Table | Figure] = [
        "The model and the numbering of its tables and figures are those of Toubeau, Bottieau, "
        "De Grève, Vallée and Bruninx, “Data-Driven Scheduling of Energy Storage in Day-Ahead "
        "Energy and Reserve Markets with Probabilistic Guarantees on Real-Time Delivery”, IEEE "
        "Transactions on Power Systems, doi 10.1109/TPWRS.2020.3046710. Its day and data are not "
        "published, so its patterns can be tested but not its euros.",
        *(Table(name, *table, folded=True) for name, table in tables.items()),
    ]
    return Section("The case", items)
