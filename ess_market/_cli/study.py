"""`ess-market study`."""

from __future__ import annotations

import argparse
import json
import os
import sys
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from ess_market._activation.split import split_history
from ess_market._activation.synthetic import synthetic_history
from ess_market._case.case import Case
from ess_market._case.document import read_case
from ess_market._cli import inputs
from ess_market._cli.inputs import load_history, whole_history
from ess_market._cli.text import note, print_json
from ess_market._errors import InputError
from ess_market._files import refuse_overwrite
from ess_market._study import defaults
from ess_market._study.run import study


def run(args: argparse.Namespace) -> int:

    case = inputs.load_case(args)
    battery = None
    if args.battery is not None and (battery := read_case(args.battery).unit.battery) is None:
        raise InputError(f"{args.battery} has no [unit.battery] table; `ess-market init` shows one")
    files = [*inputs.input_files(args), *filter(None, [args.battery])]
    _refuse_inputs_among_outputs(Path(args.out), files)
    train, test = _history(args, case)
    with _Bars() as bars:
        try:
            tables = study(
                args.out,
                case,
                train,
                test,
                parts=args.part or defaults.PARTS,
                scenarios=args.scenarios,
                level_counts=args.level_counts,
                battery=battery,
                tick=args.tick,
                workers=args.workers,
                scheduler=args.scheduler,
                sources=[os.path.basename(file) for file in files],
                progress=bars.update,
                **inputs.solver_options(args),
            )
        except KeyboardInterrupt:
            bars.close()
            note("\nFinished solves are kept: run the same command to go on.")
            raise
    report = os.path.join(args.out, "report.html")
    synthetic = not args.activation
    if args.json:
        rows = {k: json.loads(t.reset_index().to_json(orient="records")) for k, t in tables.items()}
        print_json({"report": report, "synthetic": synthetic, "tables": rows})
        return 0
    if "findings" in tables:
        for claim, row in tables["findings"].iterrows():
            print(f"{row.verdict}: {claim}\n    {row.measured}")
    print(f"{'These results rest on SYNTHETIC data. ' * synthetic}Report: {report}")
    return 0


def _refuse_inputs_among_outputs(out: Path, files: list[str]) -> None:

    refuse_overwrite([out / "report.html", *out.glob("tables/*"), *out.glob("figures/*")], files)


def _history(args: argparse.Namespace, case: Case) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """With no test data named, the last quarter of the history is held out, as in the paper."""

    if args.test or args.test_from or args.test_every:
        return load_history(args, case.timezone)
    if not args.activation:
        return synthetic_history(case.timezone)
    train = whole_history(args, case.timezone)
    known = train.dropna().index
    first = known[len(known) * 3 // 4].tz_convert(case.timezone).date()
    note(f"no test data given, so the days from {first} on are held out")
    return split_history(train, case.timezone, test_from=first)


class _Bars:
    """One progress bar for each stage in turn."""

    def __init__(self) -> None:
        self._stage = ""
        self._bar: tqdm | None = None

    def update(self, stage: str, done: int, total: int) -> None:

        live = sys.stderr.isatty()
        if stage != self._stage:
            self.close()
            self._stage = stage
            if live:
                self._bar = tqdm(desc=stage, total=total, initial=done, leave=False, unit="step")
            elif stage != "solving":
                note(stage)
        if self._bar is not None:
            self._bar.update(done - self._bar.n)
        elif stage == "solving":
            note(f"solving: {done} of {total} done")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def __enter__(self) -> _Bars:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
