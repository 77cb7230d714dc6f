"""Download a date range to a cache, a month at a time. Run it again to continue after a stop."""

import argparse
import logging
import warnings
from pathlib import Path

from ess_market._cli.case_flags import add_range_flags, ranged
from ess_market._cli.text import note, print_json
from ess_market._errors import DataWarning, InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("source", choices=("elia",), help="Elia Open Data")
    add_range_flags(add)
    add(
        "--dataset",
        default="activation",
        metavar="NAME",
        help="activation (the default), load, wind, or an id such as ods128",
    )
    add("--out", type=Path, metavar="FILE", help="also write the range as one .csv or .csv.gz")
    add("--cache", type=Path, metavar="DIR", help="default: ess-market/elia in the user's cache")
    add("--refresh", action="store_true", help="download cached months again")
    add("--retries", type=ranged(int, 0, 100), default=5, metavar="N", help="default: 5")
    add("--url", metavar="ADDRESS", help="a mirror of https://opendata.elia.be")
    add("--json", action="store_true", help="print one JSON object")


def run(args: argparse.Namespace) -> int:
    from ess_market._data import elia
    from ess_market._data.cache import user_cache
    from ess_market._files import make_folder, refuse_overwrite

    pieces = elia.pieces(args.dataset, args.first, args.last)
    address = elia.ADDRESS if args.url is None else args.url
    client = elia.Client(args.cache or user_cache() / "elia", address, args.retries)
    if args.out is not None:
        make_folder(args.out.parent)
    files, downloaded = [], 0
    retries = logging.StreamHandler()
    elia.log.addHandler(retries)
    try:
        for number, piece in enumerate(pieces, 1):
            path, cached = client.fetch(piece, args.refresh)
            if path is None:
                warnings.warn(f"{piece.name}: Elia has no rows for these days", DataWarning, 1)
                continue
            files.append(path)
            downloaded += not cached
            note(f"[{number}/{len(pieces)}] {piece.name}: {'cached' if cached else 'downloaded'}")
    finally:
        elia.log.removeHandler(retries)
    if not files:
        raise InputError(f"Elia has no rows from {args.first} to {args.last}: check the dates")
    if args.out is not None:
        refuse_overwrite([args.out], files)
        elia.combine(files, args.out)
    note(elia.CREDIT)
    if args.json:
        print_json(
            {
                "files": [str(path) for path in files],
                "downloaded": downloaded,
                "cached": len(files) - downloaded,
                "out": args.out and str(args.out),
            }
        )
    else:
        print(*([args.out] if args.out else files), sep="\n")
    return 0
