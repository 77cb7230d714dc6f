"""`ess-market fetch`."""

import argparse
import logging
import warnings

from ess_market._cli.text import note, print_json
from ess_market._download import elia
from ess_market._errors import DataWarning, InputError
from ess_market._files import make_folder, refuse_overwrite, user_cache


def run(args: argparse.Namespace) -> int:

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
