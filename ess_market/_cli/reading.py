"""Flags that say how to read data files, and where to run independent work."""

import argparse

from ess_market._data.options import CHOICES, ROLES, ReadOptions
from ess_market._errors import InputError


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading data files", "Needed only where a file is ambiguous; the message then says which."
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help=f"name a column by hand; roles: {', '.join(ROLES)}",
    )
    group.add_argument(
        "--data-tz",
        metavar="ZONE",
        help="zone of time stamps without an offset (default: the format's own, else --tz)",
    )
    group.add_argument(
        "--date-order", choices=CHOICES["date_order"], help="order of day, month and year"
    )
    group.add_argument(
        "--decimal", choices=CHOICES["decimal"], metavar="MARK", help="decimal mark: . or ,"
    )
    group.add_argument("--encoding", metavar="NAME", help="text encoding, such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="the workbook's sheet")
    group.add_argument(
        "--quantity-unit", choices=CHOICES["quantity_unit"], help="power, or energy per row"
    )
    group.add_argument(
        "--down-sign", choices=CHOICES["down_sign"], help="sign of downward activation in the file"
    )
    group.add_argument(
        "--running-mean",
        action=argparse.BooleanOptionalAction,
        help="minutes hold the mean since the start of their quarter-hour",
    )
    group.add_argument(
        "--stamps", choices=CHOICES["stamps"], help="the end of its interval that a stamp marks"
    )


def reading_options(args: argparse.Namespace) -> ReadOptions:
    columns = {}
    for pair in args.column:
        role, _, header = pair.partition("=")
        if not header.strip():
            raise InputError(f"--column {pair}: write ROLE=HEADER, such as --column 'up=aFRR+'")
        columns[role.strip().lower()] = header
    return ReadOptions(
        data_tz=args.data_tz,
        date_order=args.date_order,
        decimal=args.decimal,
        encoding=args.encoding,
        sheet=args.sheet,
        quantity_unit=args.quantity_unit,
        down_sign=args.down_sign,
        running_mean=args.running_mean,
        stamps=args.stamps,
        columns=columns,
    )


def add_parallel_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("independent solves")
    group.add_argument(
        "--workers", type=int, metavar="N", help="local processes (default: one per core)"
    )
    group.add_argument(
        "--scheduler", metavar="ADDRESS", help="run them on this Dask cluster instead"
    )
