"""Run a saved schedule minute by minute against activation data."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from ess_market._cli.case_flags import ranged
from ess_market._cli.reading import add_reading_flags, reading_options
from ess_market._cli.text import note, print_json

if TYPE_CHECKING:
    from ess_market._settlement.result import Settlement

FORMAT, VERSION = "ess-market ex-post", 1
FILES = ("ex-post.csv", "ex-post.json")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("schedule", metavar="SCHEDULE", help="the folder from `schedule --out`, or its JSON file")
    add("--test", action="append", required=True, metavar="FILE", help="activation; repeatable")
    add("--tz", metavar="ZONE", help="where days are cut (default: as the schedule's were)")
    price = ranged(float, 0)
    add("--penalty", type=price, metavar="EUR", help="price of a MWh not delivered")
    add("--shortfall-price", type=price, metavar="EUR", help="price of a MWh under the target")
    add("--credit-surplus", action="store_true", help="pay that price for a MWh above it")
    add("--out", metavar="DIR", help="save the result of each day")
    add("--json", action="store_true", help="print one JSON object")
    add_reading_flags(parser)


def run(args: argparse.Namespace) -> int:
    from dataclasses import replace

    from ess_market._data import read_activation
    from ess_market._files import make_folder, refuse_overwrite
    from ess_market._schedule.result import Schedule
    from ess_market._settlement.settle import settle

    schedule = Schedule.load(args.schedule)
    if args.out is not None:
        outputs = [make_folder(args.out) / name for name in FILES]
        refuse_overwrite(outputs, [args.schedule, *args.test])
    flags = {
        "not_delivered": args.penalty,
        "shortfall": args.shortfall_price,
        "credit_surplus": args.credit_surplus or None,
    }
    penalties = replace(
        schedule.case.penalties, **{k: v for k, v in flags.items() if v is not None}
    )
    case = replace(schedule.case, penalties=penalties, timezone=args.tz or schedule.case.timezone)
    test = read_activation(args.test, tz=case.timezone, options=reading_options(args))
    settlement = settle(replace(schedule, case=case), test)
    if args.out is not None:
        save(settlement, Path(args.out))
        note(f"saved in {args.out}")
    if args.json:
        print_json(schedule.summary() | {"ex_post": settlement.summary()})
    else:
        print(settlement)
    return 0


def save(settlement: Settlement, folder: Path) -> None:
    import json

    from ess_market._files import write_atomic

    table, summary = (folder / name for name in FILES)
    write_atomic(table, settlement.days.round(6).to_csv(lineterminator="\n"))
    write_atomic(
        summary,
        json.dumps({"format": FORMAT, "version": VERSION, **settlement.summary()}, indent=1) + "\n",
    )
