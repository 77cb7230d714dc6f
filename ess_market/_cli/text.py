"""What the commands print."""

from __future__ import annotations

import json
import sys
import time
from typing import Any


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class SolveProgress:
    """A solve's state on standard error: one live line on a terminal, else a line every 2 s."""

    def __init__(self) -> None:
        self._live = sys.stderr.isatty()
        self._shown = -float("inf")

    def __call__(self, state: Any) -> None:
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
        sys.stderr.write(f"\r{line:<78}\r" if self._live else f"{line}\n")
        sys.stderr.flush()

    def __enter__(self) -> SolveProgress:
        self._write("solving (Ctrl-C stops at the best schedule so far)")
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._write("")
