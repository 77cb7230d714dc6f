"""`ess-market init`."""

from __future__ import annotations

import argparse
import os
from importlib import resources

from ess_market._errors import InputError
from ess_market._files import write_atomic


def run(args: argparse.Namespace) -> int:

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
