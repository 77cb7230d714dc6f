"""What the commands print."""

from __future__ import annotations

import json
import os
import sys
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from bilevel import Progress


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def note(message: str, end: str = "\n") -> None:
    """A line on standard error. If nobody reads it any more, as after `| head`, work goes on."""
    try:
        print(message, end=end, file=sys.stderr, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


class SolveProgress:
    """A solve's state on standard error: one live line on a terminal, else a line every 2 s."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._shown = -float("inf")

    def __call__(self, state: Progress) -> None:
        if time.monotonic() - self._shown < (0.1 if self._live else 2.0):
            return
        self._shown = time.monotonic()
        line = f"solving: {state.seconds:.1f} s"
        for label, value, form in (
            ("profit", state.objective, "{:,.0f} EUR"),
            ("bound", state.bound, "{:,.0f} EUR"),
            ("gap", state.gap, "{:.2%}"),
        ):
            if value is not None and abs(value) < float("inf"):
                line += f", {label} {form.format(value)}"
        self._write(line)

    def _write(self, line: str) -> None:
        note(f"\r{line:<78}\r" if self._live else f"{line}\n", end="")

    def __enter__(self) -> SolveProgress:
        self._write("solving (Ctrl-C stops at the best schedule so far)")
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._write("")
