"""The flags that describe a case and its data. They override the case file."""

from __future__ import annotations

import argparse
import datetime as dt
import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from ess_market._cli.reading import add_reading_flags, reading_options
from ess_market._errors import InputError

if TYPE_CHECKING:
    from ess_market._case.case import Case

METHODS = ("auto", "decompose", "sos1", "bigm", "strong-duality")


def iso_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date; write YYYY-MM-DD") from None


def ranged(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (low <= value <= high and value < math.inf):
            span = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
            noun = "whole number" if kind is int else "number"
            raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} {span}")
        return value

    return parse


def add_case_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "case", nargs="?", metavar="CASE.toml", help="a case file (default: the built-in case)"
    )
    add = parser.add_argument_group("data").add_argument
    files: dict[str, Any] = {"action": "append", "default": [], "metavar": "FILE"}
    add("--day", **files, help="load and wind; repeat it if they are in two files")
    add("--date", type=iso_date, help="the day to pick from --day, as YYYY-MM-DD")
    add("--period-minutes", type=int, choices=(60, 30, 15), help="default: the day's own step")
    add("--merit-order", metavar="FILE", help="a table of the rival generators")
    add("--activation", **files, help="activation history; repeatable (default: synthetic)")
    add("--test", **files, help="activation to settle against; repeatable")
    add("--tz", metavar="ZONE", help="where days are cut, such as Europe/Brussels (default: UTC)")

    group = parser.add_argument_group("case")
    add = group.add_argument
    add("--unit", type=int, choices=(1, 2, 3, 4), help="one of the paper's units")
    add("--levels", type=ranged(int, 1), metavar="L", help="levels of the merit order (default: 5)")
    risk = group.add_mutually_exclusive_group().add_argument
    risk(
        "--epsilon",
        type=ranged(float, 0, 1),
        metavar="E",
        help="allowed chance of running empty or full (default: 0.1)",
    )
    risk("--worst-case", action="store_true", help="reserve energy for full activation")
    add(
        "--guarantee",
        choices=("paper", "calibrated"),
        help="calibrated makes epsilon bound the share of days with a violation (default: paper)",
    )
    add_reading_flags(parser)


def add_split_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("test days from the --activation history, in place of --test")
    add = group.add_mutually_exclusive_group().add_argument
    add("--test-from", type=iso_date, metavar="DATE", help="hold out the days from this one on")
    add("--test-every", type=ranged(int, 2), metavar="N", help="hold out every N-th day")


def add_range_flags(add: Callable[..., Any]) -> None:
    for flag, end in (("--from", "first"), ("--to", "last")):
        add(flag, dest=end, type=iso_date, required=True, metavar="DATE", help=f"the {end} day")


def add_tick_flag(add: Callable[..., Any]) -> None:
    add(
        "--tick",
        type=ranged(float, 1e-4),
        default=0.01,
        metavar="EUR",
        help="the price step of shaded bids (default: 0.01)",
    )


def add_solver_flags(parser: argparse.ArgumentParser, time_limit: float | None = None) -> None:
    add = parser.add_argument_group("solver").add_argument
    add(
        "--gap",
        type=ranged(float, 0, 1),
        default=1e-3,
        metavar="G",
        help="relative gap to prove (default: 0.001)",
    )
    add("--method", choices=METHODS, default="auto", help="how `bilevel` solves the model")
    add("--solver", metavar="NAME", help="a Pyomo MIP solver in place of HiGHS and SCIP")
    add(
        "--time-limit",
        type=ranged(float, 0),
        default=time_limit,
        metavar="S",
        help=f"seconds for each solve (default: {time_limit or 'none'})",
    )
    positive = ranged(float, 1e-6)
    add("--big-m", type=positive, metavar="M", help="a guessed constant for --method bigm")
    add("--grid", type=positive, metavar="STEP", help="the bids' step for --method strong-duality")
    add("--threads", type=ranged(int, 1), metavar="N", help="default: one per core")


def solver_options(args: argparse.Namespace) -> dict[str, Any]:
    keys = ("gap", "method", "solver", "time_limit", "threads", "big_m", "grid")
    return {key: getattr(args, key) for key in keys if getattr(args, key) is not None}


def input_files(args: argparse.Namespace) -> list[str]:
    return [f for f in (args.case, args.merit_order, *args.day, *args.activation, *args.test) if f]


def load_case(args: argparse.Namespace, read_day: bool = True) -> Case:
    from ess_market._case.case import Case
    from ess_market._case.document import read_case
    from ess_market._case.loading import read_day as day_from_files
    from ess_market._case.loading import read_generators
    from ess_market._case.periods import with_periods
    from ess_market._case.unit import as_paper_unit

    case = Case() if args.case is None else read_case(args.case)
    if args.tz is not None:
        case = replace(case, timezone=args.tz)
    changes: dict[str, Any] = {"risk": case.risk}
    if args.unit is not None:
        changes["unit"] = as_paper_unit(case.unit, args.unit)
    if args.levels is not None:
        changes["reserve"] = replace(case.reserve, levels=args.levels)
    if args.epsilon is not None:
        changes["risk"] = replace(case.risk, epsilon=args.epsilon, worst_case=False)
    if args.worst_case:
        changes["risk"] = replace(case.risk, worst_case=True)
    if args.guarantee is not None:
        changes["risk"] = replace(changes["risk"], guarantee=args.guarantee)
    options = reading_options(args)
    if args.merit_order is not None:
        changes["generators"] = read_generators(args.merit_order, options=options)
    if args.day and read_day:
        changes["day"] = day_from_files(
            args.day,
            date=args.date,
            tz=case.timezone,
            period_minutes=args.period_minutes,
            options=options,
        )
    elif args.date is not None and read_day:
        raise InputError("--date picks a day from a file of load and wind; give that with --day")
    case = replace(case, **changes)
    if args.period_minutes is not None and not args.day:
        case = with_periods(case, args.period_minutes)
    return case
