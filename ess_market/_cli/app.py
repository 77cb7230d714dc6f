"""Parse the command line, run one command, and turn refusals into messages."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

from bilevel import BilevelError
from ess_market._errors import DataWarning, InputError, NoSchedule

# Each has a module of its name with add_arguments(parser) and run(args), which imports lazily.
COMMANDS = {
    "schedule": "find the unit's best bids for a day",
    "settle": "run a saved schedule against real activation",
    "backtest": "schedule and settle day by day over a date range",
    "study": "rerun the paper's case study and write a report",
    "init": "write a commented case file",
    "inspect": "say what a data file holds and how it is read",
    "fetch": "download activation, load or wind from Elia",
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ess-market",
        description="Schedule a storage unit in day-ahead energy, reserve and balancing markets.",
        epilog="`ess-market schedule` with no arguments runs a built-in case on synthetic data.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        module = import_module(f"{__package__}.{name}")
        command = commands.add_parser(name, help=summary, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if no schedule was found, 2 on bad input and 130 on Ctrl-C."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return 130


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a name may not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    parser = build_parser()
    args = parser.parse_args(argv)
    if args.version:
        from importlib.metadata import version

        print(f"ess-market {version('bilevel')}")
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return 2
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", DataWarning)
            warnings.showwarning = _warning_printer()
            status = int(args.run(args))
        sys.stdout.flush()
        return status
    except (InputError, BilevelError, NoSchedule) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1 if isinstance(error, NoSchedule) else 2
    except BrokenPipeError:  # as with `| head`; Python would complain again on its last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _warning_printer() -> Any:
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            print(f"warning: {message}", file=sys.stderr)

    return show
