"""Write a commented case file that holds the built-in case."""

from __future__ import annotations

import argparse
import os
from importlib import resources

from ess_market._errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "path", nargs="?", default="case.toml", help="default: case.toml; - for standard output"
    )
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")


def run(args: argparse.Namespace) -> int:
    from ess_market._files import write_atomic

    template = resources.files("ess_market._case").joinpath("template.toml").read_text("utf-8")
    if args.path == "-":
        print(template, end="")
        return 0
    path = os.path.join(args.path, "case.toml") if os.path.isdir(args.path) else args.path
    if os.path.lexists(path) and not args.force:
        raise InputError(f"{path} exists; name another file, or replace it with --force")
    write_atomic(path, template)
    print(f"Wrote {path}. Edit it, then run: ess-market schedule {path}")
    return 0
