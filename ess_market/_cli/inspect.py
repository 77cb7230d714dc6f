"""`ess-market inspect`."""

import argparse
from typing import Any

import pandas as pd

from ess_market._case.case import Case
from ess_market._case.document import read_case
from ess_market._cli.inputs import reading_options
from ess_market._cli.text import note, print_json
from ess_market._data.describe import describe
from ess_market._data.series import duration
from ess_market._zones import zone


def run(args: argparse.Namespace) -> int:

    case = Case() if args.case is None else read_case(args.case)
    facts = describe(
        args.file,
        tz=zone(args.tz or case.timezone).key,
        options=reading_options(args),
        levels=args.levels or case.reserve.levels,
        up_mw=case.reserve.up_mw,
        down_mw=case.reserve.down_mw,
        zone=args.zone,
    )
    for message in facts["warnings"]:
        note(f"warning: {message}")
    if args.json:
        print_json(facts)
    else:
        print(_text(facts))
    return 0


def _text(facts: dict[str, Any]) -> str:

    lines = {
        "holds": facts["kind"],
        "format": f"{facts['format']}; {facts['container']}",
        "rows": f"{facts['rows']:,}",
    }
    if "generators" in facts:
        lines["capacity"] = f"{facts['capacity_mw']:,.0f} MW"
        return f"{_aligned(lines)}\n\n{pd.DataFrame(facts['generators']).to_string(index=False)}"

    if "columns" in facts:
        lines["columns"] = ", ".join(f"{role}: {name!r}" for role, name in facts["columns"].items())
    if facts.get("unit", "MW") != "MW":
        lines["unit"] = f"{facts['unit']}, converted to MW"
    if facts.get("running_mean"):
        lines["values"] = "running means in each quarter-hour, differenced"
    if facts["start"]:
        lines["span"] = f"{facts['start']} to {facts['end']}"
        lines["time zone"] = facts["time_zone"]
    else:
        lines["span"] = f"{facts['hours']:g} hours, without a date"
    lines["step"] = duration(facts["step_seconds"])
    lines["gaps"] = facts["gaps_summary"]
    for name, price in facts.get("prices", {}).items():
        lines[name] = f"mean {price['mean']:,.2f}, from {price['min']:,.2f} to {price['max']:,.2f}"
    if "duplicates" in facts:
        lines["duplicates"] = f"{facts['duplicates']:,}" if facts["duplicates"] else "none"
    if "frozen" in facts:
        lines["frozen"] = facts["frozen_summary"]
    for name in ("up", "down", "load", "wind"):
        if f"mean_{name}_mw" in facts:
            mean, peak = facts[f"mean_{name}_mw"], facts[f"max_{name}_mw"]
            lines[name] = f"mean {mean:,.2f} MW, peak {peak:,.1f} MW"
    return _aligned(lines) + (f"\n\n{_levels(facts)}" if "levels" in facts else "")


def _aligned(lines: dict[str, str]) -> str:
    return "\n".join(f"{label:<11} {text}" for label, text in lines.items())


def _levels(facts: dict[str, Any]) -> str:
    sides = ("up", "down")
    lines = ["level" + "".join(f"{side + ' to MW':>13}{'MWh':>13}{'share':>8}" for side in sides)]
    for row in facts["levels"]:
        cells = (
            f"{row[f'{s}_to_mw']:>13,.1f}{row[f'{s}_mwh']:>13,.1f}{row[f'{s}_share']:>8.1%}"
            for s in sides
        )
        lines.append(f"{row['level']:>5}{''.join(cells)}")
    above = "".join(f"{facts[f'{side}_above_need_mwh']:>26,.1f}{'':8}" for side in sides)
    return "\n".join([*lines, f"above{above}".rstrip()])
