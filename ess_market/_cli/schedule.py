"""Find the unit's most profitable bids for a day. With no arguments, run the built-in case."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ess_market._cli import case_flags, settle
from ess_market._cli.history import load_history
from ess_market._cli.startup import while_solver_loads
from ess_market._cli.text import SolveProgress, note, print_json
from ess_market._errors import InputError, NoSchedule
from ess_market._files import atomic_path, make_folder, refuse_overwrite, write_atomic

if TYPE_CHECKING:
    from ess_market._case.case import Case
    from ess_market._schedule.result import Schedule
    from ess_market._schedule.shading import Shading
    from ess_market._settlement.result import Settlement

FIGURE = "schedule.png"
SHADED = "shaded-bids.csv"
EXTRAS = (FIGURE, SHADED, *settle.FILES)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    case_flags.add_case_flags(parser)
    case_flags.add_split_flags(parser)
    case_flags.add_solver_flags(parser)
    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="save the schedule as JSON, CSV and a figure")
    add("--json", action="store_true", help="print one JSON object")
    add("--shade", action="store_true", help="test the bids' ties, and find bids that avoid them")
    case_flags.add_tick_flag(add)
    add("--export", metavar="FILE", help="write the --method's MILP as .lp or .mps; do not solve")


def run(args: argparse.Namespace) -> int:
    case, train, test = while_solver_loads(lambda: _read(args))
    if args.export is not None:
        return _export(args, case, train)

    if test is not None:
        from ess_market._settlement.settle import check_test_days

        test = check_test_days(case, test)
    if args.out is not None:
        make_folder(args.out)

    schedule = _solve(args, case, train)
    shading = settlement = None
    if args.shade:
        from ess_market._schedule.shading import shade_bids

        shading = shade_bids(schedule, train, tick=args.tick)
    if test is not None:
        from ess_market._settlement.settle import settle as settle_schedule

        settlement = settle_schedule(schedule, test)
    if args.out is not None:
        _save(Path(args.out), schedule, shading, settlement)
    if args.json:
        extras = {"ties": shading, "ex_post": settlement}
        print_json(schedule.summary() | {k: v.summary() for k, v in extras.items() if v})
    else:
        print("\n\n".join(str(part) for part in (schedule, shading, settlement) if part))
    return 130 if schedule.interrupted else 0


def _read(args: argparse.Namespace) -> tuple[Case, Any, Any]:
    from ess_market._activation.statistics import fit

    case = case_flags.load_case(args)
    _check_outputs(args)
    train, test = load_history(args, case.timezone)
    if case.risk.guarantee == "paper" and not args.shade:  # nothing else needs the minutes
        train = fit(case, train)
    return case, train, test


def _check_outputs(args: argparse.Namespace) -> None:
    from ess_market._schedule.result import FILES

    outputs = [] if args.out is None else [Path(args.out, name) for name in (*FILES, *EXTRAS)]
    if args.export is not None:
        outputs.append(Path(args.export))
        if outputs[-1].suffix not in (".lp", ".mps"):
            raise InputError(f"--export {args.export}: the name must end in .lp or .mps")
        if args.method == "decompose":
            raise InputError("decompose is no single model; export sos1, bigm or strong-duality")
        tested = args.test or args.test_from or args.test_every
        if args.out is not None or tested or args.shade:
            raise InputError(
                "--export does not solve, so it cannot go with --out, --shade or test data"
            )
    refuse_overwrite(outputs, case_flags.input_files(args))


def _solve(args: argparse.Namespace, case: Case, train: Any) -> Schedule:
    from ess_market._schedule.solve import schedule

    try:
        with SolveProgress() as progress:
            return schedule(case, train, progress=progress, **case_flags.solver_options(args))
    except NoSchedule as error:
        if args.json:
            empty = dict.fromkeys(("expected_profit", "bound", "gap"))
            failure = {"verified": False, "seconds": error.seconds, "notes": [str(error)]}
            print_json({"status": error.status, **empty, **failure})
        raise


def _save(
    folder: Path, schedule: Schedule, shading: Shading | None, settlement: Settlement | None
) -> None:
    from ess_market._report.canvas import png
    from ess_market._report.figures import schedules

    schedule.save(folder)
    drawing = schedules({schedule.case.unit.name: schedule})
    write_atomic(folder / FIGURE, png(drawing, schedule.synthetic))
    stale = []
    if shading is not None:
        write_atomic(folder / SHADED, shading.bids.to_csv(lineterminator="\n"))
    else:
        stale.append(SHADED)
    if settlement is not None:
        settle.save(settlement, folder)
    else:
        stale += settle.FILES
    note(f"saved in {folder}")
    for name in stale:
        if (folder / name).exists():
            note(f"warning: {folder / name} is from an earlier run, and not of this schedule")


def _export(args: argparse.Namespace, case: Case, train: Any) -> int:
    import bilevel
    from ess_market._schedule.solve import build_model

    method = "sos1" if args.method == "auto" else args.method
    model = build_model(case, train)
    single = bilevel.reformulate(model, method, big_m=args.big_m, grid=args.grid)
    with atomic_path(args.export) as temporary:
        single.write(str(temporary))
    notes = [*single.notes, *["it rests on synthetic activation data"] * (not args.activation)]
    if args.json:
        print_json({"exported": args.export, "method": method, "notes": notes})
    else:
        print("\nnote: ".join([f"Wrote the {method} model to {args.export}", *notes]))
    return 0
