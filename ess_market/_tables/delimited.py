"""CSV and its relatives: the separator, the header, and the cells of the wanted columns."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ess_market import _limits as limits
from ess_market._errors import InputError
from ess_market._tables.source import BLOCK, Source, decode
from ess_market._tables.table import (
    HEAD_ROWS,
    Loaded,
    Score,
    Table,
    check_rows,
    find_header,
    header_at,
    pack,
)

SEPARATORS = ",;\t| "
_NEWLINE = ord("\n")
_FIRST_BYTES = np.array([b"\xff" * count for count in range(9)], "S8").view(np.uint64)


def read_delimited(source: Source, head: bytes, score: Score) -> Table:
    if head.count(0) > len(head) / 50:
        raise InputError(
            f"{source.name} is not a table: use CSV, JSON, xlsx or Parquet, "
            "or name the text's encoding with --encoding"
        )
    lines = [decode(line) + "\n" for line in head.splitlines()[: 2 * HEAD_ROWS]]
    readings = {separator: _first_rows(lines, separator) for separator in SEPARATORS}
    found = {separator: find_header(rows, score) for separator, (rows, _) in readings.items()}

    def merit(separator: str) -> tuple[int, int]:
        rows, (fit, position) = readings[separator][0], found[separator]
        if separator != " ":
            return fit
        # Spaces also part the words of a name, so they count only where the columns line up.
        widths = {len(row) for row in rows[position : position + 5] if row}
        return (fit[0], 0) if len(widths) == 1 else (0, 0)

    separator = max(SEPARATORS, key=merit)
    rows, ends = readings[separator]
    fit, position = found[separator]
    if not fit[1]:
        raise InputError(
            f"{source.name} has no row of column names: add one, such as "
            "time,up_mw,down_mw or hour,load_mw,wind_mw"
        )
    header, data = header_at(rows, position)
    load = partial(_load, source, separator, len(header), ends[data - 1])
    return Table(source.name, "CSV", header, rows[data:], load, decimal_point=separator in ", ")


def _first_rows(lines: list[str], separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of the line on which each ends."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in islice(reader, HEAD_ROWS):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        pass  # not this separator, or a fault that reading the data will name
    return rows, ends


def _load(source: Source, separator: str, width: int, skip: int, wanted: list[int]) -> Loaded:
    parts: list[Loaded] = [([np.array([], "S1")] * len(wanted), np.array([], np.int32))]
    done = 0
    for block in _whole_lines(source):
        if done < skip:
            *above, block = block.split(b"\n", skip - done)
            done += len(above)
        breaks = np.flatnonzero(np.frombuffer(block, np.uint8) == _NEWLINE)
        count = len(breaks)
        check_rows(done + count - skip, source.name)
        if cells := _split_regular(block, separator, breaks, width, wanted):
            parts.append((cells, np.arange(done + 1, done + count + 1, dtype=np.int32)))
        elif block.strip():
            parts.append(_split_any(block, separator, done, width, wanted, source.name))
        done += count
    columns = [np.concatenate([cells[i] for cells, _ in parts]) for i in range(len(wanted))]
    return columns, np.concatenate([rows for _, rows in parts])


def _whole_lines(source: Source) -> Iterator[bytes]:
    """Pieces of the file that end with a row, with "\\n" for every kind of line end."""
    rest = b""
    for block in source.blocks():
        block, held = rest + block, b""
        if b"\r" in block:
            if block.endswith(b"\r"):  # its "\n" may begin the next block
                block, held = block[:-1], b"\r"
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = block.rfind(b"\n") + 1
        if b'"' in block and block.count(b'"', 0, end) % 2:  # a quoted cell spans that line end
            end = block.rfind(b"\n", 0, block.rfind(b'"', 0, end)) + 1 or end
        rest = block[end:] + held
        if len(rest) > 16 * BLOCK:
            raise InputError(f"{source.name} is not a table: it has a line of several megabytes")
        yield block[:end]
    if rest := rest.rstrip(b"\r\x1a"):
        yield rest + b"\n"


def _split_regular(
    block: bytes, separator: str, breaks: np.ndarray, width: int, wanted: list[int]
) -> list[np.ndarray] | None:
    """The cells, if every line has `width` of them and none is quoted. Nearly all files do."""
    if not len(breaks) or separator == " " or b'"' in block:
        return None
    marks = np.flatnonzero(np.frombuffer(block, np.uint8) == ord(separator))
    if len(marks) != len(breaks) * (width - 1):
        return None
    edges = [np.append(-1, breaks[:-1]), *marks.reshape(len(breaks), width - 1).T, breaks]
    if (edges[1] < edges[0]).any() or (edges[-2] > edges[-1]).any():
        return None
    padded = block + bytes(limits.MAX_CELL_BYTES + 8)
    columns = []
    for index in wanted:
        starts = edges[index] + 1
        lengths = edges[index + 1] - starts
        shortest, longest = int(lengths.min()), max(int(lengths.max()), 1)
        if longest > limits.MAX_CELL_BYTES:
            return None
        size = -(-longest // 8)  # in whole words, which are quicker to clear and to compare
        cells = np.ndarray(len(block), f"S{8 * size}", padded, strides=(1,))[starts]
        words = cells.view(np.uint64).reshape(len(cells), size)
        for k in range(shortest // 8, size):
            own = longest if shortest == longest else lengths
            words[:, k] &= _FIRST_BYTES.take(own - 8 * k, mode="clip")
        columns.append(cells)
    return columns


def _split_any(
    block: bytes, separator: str, done: int, width: int, wanted: list[int], name: str
) -> Loaded:
    # Latin-1 maps bytes to characters and back unchanged.
    text = io.StringIO(block.decode("latin-1"))
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True)
    columns: list[list[bytes]] = [[] for _ in wanted]
    numbers = []
    try:
        for row in reader:
            if not row or row[0].startswith(("#", "```")):
                continue
            if len(row) != width:
                if any(cell.strip() for cell in row[width:]) and re.search(r"\d", row[0]):
                    raise InputError(
                        f"{name}, line {done + reader.line_num}: {len(row)} cells under {width} "
                        f"column names; quote cells that contain {separator!r}, such as numbers "
                        "with a decimal comma, or save the file with another separator"
                    )
                row += [""] * (width - len(row))
            numbers.append(done + reader.line_num)
            for cells, index in zip(columns, wanted, strict=True):
                cells.append(row[index].encode("latin-1"))
    except csv.Error as error:
        raise InputError(
            f"{name}, line {done + reader.line_num}: {error}; look for a quote that is never closed"
        ) from None
    return [pack(cells, name) for cells in columns], np.array(numbers, np.int32)
