"""The rows of a table that hold data: when each begins, and its numbers."""

import re
from dataclasses import dataclass

import numpy as np

from ess_market._data.layout import Layout, simplify, stated_offset, stated_unit, stated_zone
from ess_market._errors import InputError
from ess_market._tables.clock import CENTRAL_EUROPE, SKIPPED, to_utc
from ess_market._tables.distinct import number
from ess_market._tables.numbers import parse_numbers
from ess_market._tables.stamps import BAD, CENTRAL, DAY, NONE, Stamps, parse_stamps, zone_offsets
from ess_market._tables.table import Column

_LOOKS_DATED = re.compile(r"\s*\d{1,4}[-./]\w{1,3}[-./]\d{1,4}\b.*|\s*\d{4}-\d\d-\d\dT.*")


@dataclass
class Rows:
    """Rows in the file's order. `start` is in seconds since 1970, or since midnight if undated."""

    start: np.ndarray
    length: np.ndarray  # NONE where the stamp is no interval
    values: np.ndarray  # [column, row]
    units: list[str | None]
    columns: list[Column]
    part: np.ndarray | None  # which of the rows that add up to one stamp's value this is
    dated: bool
    zone: str  # how the stamps were placed, in words
    assumed_zone: bool


def time_columns(layout: Layout) -> tuple[int | None, int | None]:
    """The column of dates, and that of times or of the periods' numbers."""
    date, time = layout.one("date"), layout.one("time")
    if time is None:
        time = layout.one("period")
    if date is None and time is None and layout.table.sample:
        cells = layout.table.sample[0][: len(layout.keys)]
        time = next((i for i, cell in enumerate(cells) if _LOOKS_DATED.fullmatch(cell)), None)
    return (None, date) if time is None else (date, time)


def read_rows(
    layout: Layout,
    wanted: list[int],
    tz: str | None,
    minutes: int | None = None,
    large: bool = False,
) -> Rows:
    """`tz` is the market's zone, and `minutes` the length of periods that are only numbered."""
    options, table = layout.options, layout.table
    date, time = time_columns(layout)
    zone, product, unit = (layout.one(role) for role in ("zone", "product", "quantity_unit"))
    sequence = layout.one("sequence") if layout.format.name.startswith("TenneT") else None
    parts = layout.all("part") if layout.format.zone else []
    extra = [i for i in (date, time, zone, product, unit, sequence) if i is not None]
    status = layout.all("status")
    columns = table.columns([*wanted, *extra, *parts, *status])
    keys = [columns[index] for index in (date, time) if index is not None]
    keep = data_rows(keys, [columns[index] for index in wanted])
    if product is not None:
        keep &= _is_afrr(columns[product])
    if not keep.all():
        columns = {index: column[keep] for index, column in columns.items()}

    for index in status:
        codes, names = columns[index].distinct()
        if count := np.array([simplify(name) == "dataissue" for name in names])[codes].sum():
            table.warn(f"{count:,} row(s) are marked as a data issue, and are used as they are")

    whole_file = None if unit is None else stated_unit(columns[unit].text(0))
    units = [
        stated_unit(table.header[index])
        or whole_file
        or stated_unit(re.sub(r"[\d.,]", " ", columns[index].text(0)))
        for index in wanted
    ]
    values = np.stack(
        [
            parse_numbers(
                columns[index],
                options.decimal,
                layout.format.decimal,
                stated or layout.format.unit or options.quantity_unit or "MW",
                large,
            )
            for index, stated in zip(wanted, units, strict=True)
        ]
    )
    stamps, numbers = _stamps(layout, columns, date, time, minutes)
    kept = [columns[index] for index in wanted]
    if time is None or (stamps.day == NONE).all():
        start = stamps.second.astype(np.int64)
        return Rows(start, stamps.length, values, units, kept, None, False, "none", False)

    where = columns[time]
    if (stamps.day == NONE).any():
        raise where.error(stamps.day == NONE, "has no date: give every row one")
    if zone is not None:
        named = np.where(stamps.offset == NONE, zone_offsets(columns[zone]), stamps.offset)
        if (named == BAD).any() and options.data_tz is None:
            raise columns[zone].error(named == BAD, "is not UTC, CET or CEST: give --data-tz")
        stamps.offset = np.where(named == BAD, NONE, named)
    if sequence is not None:
        numbers = parse_numbers(columns[sequence])
    start, words, assumed = _place(layout, stamps, where, tz, numbers, values)
    part = None
    for index in parts:
        codes, names = columns[index].distinct()
        part = codes if part is None else number(part * len(names) + codes)[0]
    rows = Rows(start, stamps.length, values, units, kept, part, True, words, assumed)
    if not (real := start != SKIPPED).all():  # ENTSO-E lists the skipped hour, without values
        rows.start, rows.length, rows.values = start[real], stamps.length[real], values[:, real]
        rows.columns, rows.part = [c[real] for c in kept], None if part is None else part[real]
    return rows


def data_rows(keys: list[Column], values: list[Column]) -> np.ndarray:
    """Leaves out empty rows, repeats of the header, and totals or remarks below the data."""
    first = (keys or values)[0]
    keep = np.logical_or.reduce([_has_digit(column) for column in keys or values])
    if not keep.any():
        raise first.error(~keep, "is not a time or a number, nor is any cell below it")
    last = np.flatnonzero(keep)[-1]
    for row in range(last, max(last - 10, 0), -1):  # a footer such as "Exported on 3 May"
        if any(_has_digit(column[np.array([row])])[0] for column in values) or not re.match(
            r"\W*[^\W\d]{4,}\W+[^\W\d]|\W*[^\W\d]{4,}:", first.text(row)
        ):
            break
        keep[row], last = False, row - 1
    odd = np.flatnonzero(~keep)
    odd = odd[np.logical_or.reduce([_has_digit(column[odd]) for column in values])]
    for row in odd[odd < last]:
        if not first.header.startswith(" ".join(first.text(row).split()) or "\0"):
            raise first.error(
                np.arange(len(keep)) == row, "is not a time: correct it, or delete the row"
            )
    if len(below := odd[odd > last]):
        first.table.warn(
            f"left out {len(below)} row(s) without a time below the data, from "
            f"{first.table.row_word} {first.rows[below[0]]} ({first.text(below[0])!r})"
        )
    return np.asarray(keep)


def _has_digit(column: Column) -> np.ndarray:
    cells = column.cells
    if cells.dtype.kind != "S":
        return np.asarray(~np.isnan(cells))
    grid = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    found = grid[:, 0] - np.uint8(ord("0")) < 10
    rest = np.flatnonzero(~found)
    # 0xEF begins a full-width digit
    found[rest] = ((grid[rest] - np.uint8(ord("0")) < 10) | (grid[rest] == 0xEF)).any(axis=1)
    return np.asarray(found)


def _is_afrr(column: Column) -> np.ndarray:
    codes, names = column.distinct()
    found = np.array([bool(re.search("afrr|automatic", name, re.I)) for name in names])[codes]
    if not found.any():
        raise InputError(
            f"{column.table.name} has no aFRR rows: its {column.header!r} is "
            f"{', '.join(filter(None, names[:8]))}; export it again with aFRR selected"
        )
    return np.asarray(found)


def _stamps(
    layout: Layout,
    columns: dict[int, Column],
    date: int | None,
    time: int | None,
    minutes: int | None,
) -> tuple[Stamps, np.ndarray | None]:
    """Each row's stamp, and its number in the day where the file numbers its periods."""

    def parse(index: int) -> Stamps:
        stamps = parse_stamps(columns[index], layout.options.date_order, layout.format.date_order)
        if (bad := (stamps.day == BAD) | (stamps.second == BAD)).any():
            raise columns[index].error(
                bad, "is not a time: write it like 2024-03-31 13:45, or check --date-order"
            )
        return stamps

    count = len(next(iter(columns.values())).rows)
    numbers = np.arange(count, dtype=float) if time is None else _period_numbers(columns[time])
    if numbers is None:
        assert time is not None
        stamps = parse(time)
        # A spreadsheet writes midnight as the date alone.
        stamps.second[(stamps.second == NONE) & (stamps.day != NONE)] = 0
        if (untimed := stamps.second == NONE).any():
            raise columns[time].error(untimed, "is not a time: correct it, or delete the row")
    else:
        hours = time is not None and layout.keys[time].startswith(("h", "uur", "stunde"))
        hours |= bool((numbers % 1).any())
        numbers = numbers - (numbers.min() == 1)
        longest = numbers.max() + 1
        fits = [size for size in (60, 30, 15) if 23 * 60 <= longest * size <= 25 * 60]
        step = 3600 if hours else 60 * (fits[0] if fits else minutes or 60)
        none = np.full(count, NONE, np.int32)
        stamps = Stamps(none, np.rint(numbers * step).astype(np.int32), none.copy(), none.copy())
        if count == 1:
            stamps.length[:] = step
        numbers += 1
    if date is not None and (stamps.day < 0).all():
        stamps.day = parse(date).day
    return stamps, numbers


def _period_numbers(column: Column) -> np.ndarray | None:
    """The column's numbers, if it counts hours or periods from 0 or 1."""
    if column.cells.dtype.kind == "M" or not all(
        re.fullmatch(r"\d{1,4}([.,]\d+)?(e[+-]?\d+)?", column.text(row), re.I) for row in (0, -1)
    ):
        return None
    numbers = parse_numbers(column)
    if (bad := ~((numbers >= 0) & (numbers < 20_000))).any():
        raise column.error(bad, "is not the number of an hour or period: correct it")
    return numbers if numbers.max() >= 1 or len(numbers) == 1 else None


def _place(
    layout: Layout,
    stamps: Stamps,
    where: Column,
    tz: str | None,
    sequence: np.ndarray | None,
    values: np.ndarray,
) -> tuple[np.ndarray, str, bool]:
    """UTC of each stamp, the zone in words, and whether the zone was merely assumed."""
    headers = " ".join(layout.table.header[i] for i in time_columns(layout) if i is not None)
    if (offset := stated_offset(headers)) is not None:
        stamps.offset = np.where(stamps.offset == NONE, offset, stamps.offset)
    bare = stamps.offset == NONE
    known = stated_zone(headers) or layout.options.data_tz or layout.format.zone
    if not bare.any():
        words = CENTRAL_EUROPE if (stamps.offset == CENTRAL).any() else "as the stamps state"
        return to_utc(stamps, "UTC", where), words, False
    if not bare.all() and not known:
        raise where.error(bare, "has no offset, unlike other rows: name its zone with --data-tz")
    zone = known or tz or "UTC"
    start = to_utc(stamps, zone, where, sequence)
    skipped = start == SKIPPED
    if (wrong := skipped & (np.nan_to_num(values) != 0).any(axis=0)).any() or skipped.all():
        raise where.error(
            wrong | skipped.all(),
            f"does not exist in {zone}, where the clocks skip it: name the zone of the stamps "
            "with --data-tz, such as UTC or Etc/GMT-1 for a fixed UTC+1",
        )
    if (late := (stamps.second > DAY) | (stamps.second == DAY) & (sequence is not None)).any():
        beyond = late & (start - to_utc(_next_midnight(stamps), zone, where) >= 0)
        if beyond.any():
            raise where.error(beyond, f"lies past the end of its day in {zone}: check --data-tz")
    return start, zone, not known


def _next_midnight(stamps: Stamps) -> Stamps:
    return Stamps(stamps.day + 1, np.zeros_like(stamps.second), stamps.offset, stamps.length)
