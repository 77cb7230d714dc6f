"""Parse the command line, run one command, and turn refusals into messages."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from importlib import import_module

from bilevel import BilevelError
from ess_market._cli.parser import build_parser
from ess_market._cli.text import note
from ess_market._errors import DataWarning, InputError, NoSchedule


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if no schedule was found, 2 on bad input and 130 on Ctrl-C."""
    try:
        return _run(argv)
    except KeyboardInterrupt:
        note("\ninterrupted")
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
            status = int(import_module(f"{__package__}.{args.command}").run(args))
        sys.stdout.flush()
        return status
    except (InputError, BilevelError, NoSchedule) as error:
        note(f"error: {error}")
        return 1 if isinstance(error, NoSchedule) else 2
    except BrokenPipeError:  # as with `| head`; Python would complain again on its last flush
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _warning_printer() -> Callable[..., None]:
    shown = set()

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            note(f"warning: {message}")

    return show
