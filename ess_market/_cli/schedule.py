"""Find the unit's most profitable bids for a day. With no arguments, run the built-in case."""

from __future__ import annotations

import argparse
from pathlib import Path

from ess_market._cli import case_flags, settle
from ess_market._cli.text import SolveProgress, note, print_json
from ess_market._errors import NoSchedule

FIGURE = "schedule.svg"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    case_flags.add_case_flags(parser)
    case_flags.add_split_flags(parser)
    case_flags.add_solver_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="save the schedule as JSON, CSV and a figure")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    case = case_flags.load_case(args)

    from ess_market._files import make_folder, refuse_overwrite
    from ess_market._schedule.result import FILES
    from ess_market._schedule.solve import schedule as solve
    from ess_market._settlement.settle import check_test_days
    from ess_market._settlement.settle import settle as settle_schedule

    if args.out is not None:
        outputs = [Path(args.out, name) for name in (*FILES, FIGURE, *settle.FILES)]
        refuse_overwrite(outputs, case_flags.input_files(args))
    train, test = case_flags.load_history(args, case)
    test_days = None if test is None else check_test_days(case, test)  # refused before the solve
    if args.out is not None:
        make_folder(args.out)
    try:
        with SolveProgress() as progress:
            schedule = solve(case, train, progress=progress, **case_flags.solver_options(args))
    except NoSchedule as error:
        if args.json:
            empty = dict.fromkeys(("expected_profit", "bound", "gap"))
            failure = {"verified": False, "seconds": error.seconds, "notes": [str(error)]}
            print_json({"status": error.status, **empty, **failure})
        raise

    summary, texts = schedule.summary(), [str(schedule)]
    settlement = None if test_days is None else settle_schedule(schedule, test_days)
    if settlement is not None:
        summary["ex_post"] = settlement.summary()
        texts.append(str(settlement))
    if args.out is not None:
        schedule.save(args.out)
        if settlement is not None:
            settle.save(settlement, Path(args.out))
        note(f"saved in {args.out}")
    if args.json:
        print_json(summary)
    else:
        print("\n\n".join(texts))
    return 0
