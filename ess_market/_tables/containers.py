"""Opens a file as a table: CSV, JSON, a workbook or Parquet, by its content."""

import datetime as dt
import io
import json
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

from ess_market import _limits as limits
from ess_market._errors import InputError
from ess_market._tables.delimited import read_delimited
from ess_market._tables.options import ReadOptions
from ess_market._tables.source import Source, decode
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


def open_table(path: str | os.PathLike[str], options: ReadOptions, score: Score) -> Table:
    source = Source(path, options.encoding)
    if source.kind == "xlsx":
        table = _read_workbook(source, options.sheet, score)
    elif source.kind == "parquet":
        table = _read_parquet(source)
    elif re.match(rb"\s*(```\w*\s*|//.*\s*)*(\{|\[\s*[{\]])", head := source.head(2**17)):
        table = _read_json(source, score)
    elif re.match(rb"\s*<(\?xml|!doctype|html)", head, re.I):
        raise InputError(f"{source.name} is a web page or XML, not a table: export it as CSV")
    else:
        table = read_delimited(source, head, score)
    if source.packing:
        table.container += f" in {source.packing}"
    return table


def _text(value: object) -> str:
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float) and str(value)[-4:-3] == ".":
        return f"{value}0"  # a number's 1.234, unlike a text's, has no thousands mark
    return "" if value is None else str(value)


def _load_rows(rows: Iterable[Sequence[Any]], first: int, wanted: list[int], name: str) -> Loaded:
    columns: list[list[bytes]] = [[] for _ in wanted]
    for count, row in enumerate(rows):
        check_rows(count, name)
        for cells, index in zip(columns, wanted, strict=True):
            cells.append(_text(row[index]).encode(errors="replace") if index < len(row) else b"")
    return [pack(cells, name) for cells in columns], first + np.arange(len(columns[0]))


def _read_json(source: Source, score: Score) -> Table:
    text = decode(source.whole("a JSON file"))
    # Blank out a code fence or a comment line, keeping the line numbers.
    text = re.sub(r"(?m)^(```\w*|//[^\r\n]*)", "", text)
    documents, decoder, start = [], json.JSONDecoder(strict=False), re.compile(r"\S")
    try:
        position = 0
        while found := start.search(text, position):  # more than one in JSON Lines
            document, position = decoder.raw_decode(text, found.start())
            documents.append(document)
        groups: dict[str, list[dict[str, Any]]] = {}
        for place, record in _records(documents, ""):
            groups.setdefault(place, []).append(record)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source.name}, line {error.lineno}: not valid JSON ({error.msg}, column "
            f"{error.colno}); correct it or download it again"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source.name}: this JSON is not a list of records") from None
    if not groups:
        raise InputError(f"{source.name}: this JSON holds no records; export it again")
    records = max(groups.values(), key=lambda group: (score(list(group[0])) > 1, len(group)))
    header = list({key: None for record in records for key in record})

    def load(wanted: list[int]) -> Loaded:
        rows = ([record.get(header[index]) for index in wanted] for record in records)
        return _load_rows(rows, 1, list(range(len(wanted))), source.name)

    sample = [[_text(record.get(key)) for key in header] for record in records[:20]]
    table = Table(source.name, "JSON", header, sample, load, "record")
    total = documents[0].get("total_count") if isinstance(documents[0], dict) else None
    if isinstance(total, int | float) and total > len(records):
        table.warn(f"holds only {len(records)} of the {total:.0f} records that its query matched")
    return table


def _records(node: Any, place: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Every object that holds plain values, with its path of keys."""
    if isinstance(node, list):
        for item in node:
            yield from _records(item, place)
    elif isinstance(node, dict):
        nested = [key for key, value in node.items() if isinstance(value, dict | list)]
        if len(nested) < len(node):
            yield place, node
        for key in nested:
            yield from _records(node[key], f"{place}/{key}")


@contextmanager
def _library(name: str, kind: str, extra: str) -> Iterator[None]:
    """Parsers of binary formats raise errors of many types on a damaged file."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # on styles, which we do not read
            yield
    except ImportError:
        package = {"excel": "openpyxl", "parquet": "pyarrow"}[extra]
        raise InputError(
            f"{name}: reading {kind} needs the extra '{extra}': pip install {package}"
        ) from None
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"{name} is not a readable {kind} file ({error}): save it again") from None


def _read_workbook(source: Source, sheet: str | None, score: Score) -> Table:
    name = source.name
    with _library(name, "xlsx", "excel"):
        from openpyxl import load_workbook

        content = io.BytesIO(source.whole("a workbook"))
        with zipfile.ZipFile(content) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.MAX_DOCUMENT_BYTES:
                raise InputError(
                    f"{name} unpacks to more than {limits.MAX_DOCUMENT_BYTES / 2**20:,.0f} MiB, "
                    "the limit for a workbook: save the sheet as CSV"
                )
        book = load_workbook(content, read_only=True, data_only=True)
        heads = {}
        for page in book.worksheets:
            if sheet is None or page.title.casefold() == sheet.casefold():
                page.reset_dimensions()  # some exporters state a wrong size
                rows = islice(page.iter_rows(values_only=True), HEAD_ROWS)
                heads[page.title] = [[_text(cell) for cell in row] for row in rows]
    if not heads:
        raise InputError(f"{name} has no sheet {sheet!r}: use one of {', '.join(book.sheetnames)}")
    found = {title: find_header(rows, score) for title, rows in heads.items()}
    title = max(found, key=lambda title: found[title][0])
    fit, position = found[title]
    if not fit[1]:
        raise InputError(
            f"{name} has no row of column names: add one, such as time, up_mw, down_mw"
        )
    rivals = [other for other in found if found[other][0][0] == fit[0] > 0]
    if len(rivals) > 1:
        raise InputError(
            f"{name} has data on the sheets {', '.join(rivals)}: pick one with --sheet"
        )
    header, data = header_at(heads[title], position)

    def load(wanted: list[int]) -> Loaded:
        with _library(name, "xlsx", "excel"):
            rows = book[title].iter_rows(min_row=data + 1, values_only=True)
            return _load_rows(rows, data + 1, wanted, name)

    return Table(name, f"xlsx, sheet {title}", header, heads[title][data:], load, "row", False)


def _read_parquet(source: Source) -> Table:
    name = source.name
    with _library(name, "Parquet", "parquet"):
        import pyarrow as pa
        import pyarrow.parquet as pq

        file = pq.ParquetFile(pa.BufferReader(source.whole("a file", limits.MAX_BYTES)))
        check_rows(file.metadata.num_rows, name)
        header = file.schema_arrow.names
        first = next(file.iter_batches(20), None)
        sample = [list(map(_text, row.values())) for row in (first.to_pylist() if first else [])]

    def cells(column: Any) -> np.ndarray:
        if pa.types.is_timestamp(column.type):
            moments = column.to_numpy()
            if column.type.tz is None:
                return np.asarray(moments)
            return np.asarray((moments - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
            return np.asarray(column.to_numpy(), float)
        return pack([_text(value).encode() for value in column.to_pylist()], name)

    def load(wanted: list[int]) -> Loaded:
        with _library(name, "Parquet", "parquet"):
            data = file.read([header[index] for index in wanted])
            return [cells(data[header[i]]) for i in wanted], np.arange(1, len(data) + 1)

    return Table(name, "Parquet", header, sample, load, "row")
