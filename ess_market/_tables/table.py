"""A table whose columns are read on demand, whatever kind of file holds it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ess_market import _limits as limits
from ess_market._errors import InputError
from ess_market._tables.distinct import factorize
from ess_market._tables.source import decode

HEAD_ROWS = 200  # the header is sought among these

Score = Callable[[Sequence[str]], int]  # how many known column names a row holds
Loaded = tuple[list[np.ndarray], np.ndarray]  # the cells of some columns, and each row's number


@dataclass(frozen=True)
class Column:
    """Cells as fixed-width bytes, or as floats or datetimes where the file has types."""

    cells: np.ndarray
    rows: np.ndarray
    header: str
    table: "Table"

    def __getitem__(self, keep: np.ndarray) -> "Column":
        return Column(self.cells[keep], self.rows[keep], self.header, self.table)

    def text(self, row: int) -> str:
        cell = self.cells[row]
        return decode(cell).strip() if isinstance(cell, bytes) else str(cell)

    def where(self, row: int) -> str:
        return f"{self.table.name}, {self.table.row_word} {self.rows[row]}"

    def error(self, rows: np.ndarray, problem: str) -> InputError:
        """An error about the first row that the mask `rows` marks."""
        row = int(np.argmax(rows))
        return InputError(
            f"{self.where(row)}, column {self.header!r}: {self.text(row)!r} {problem}"
        )

    def distinct(self) -> tuple[np.ndarray, list[str]]:
        """Each row's index into the list of distinct texts."""
        codes, values = factorize(self.cells.astype("S", copy=False))
        return codes, [decode(value).strip() for value in values.tolist()]


@dataclass
class Table:
    name: str
    container: str
    header: list[str]
    sample: list[list[str]]
    load: Callable[[list[int]], Loaded]
    row_word: str = "line"
    decimal_point: bool = True  # whether 1.234 is most likely a decimal in this kind of file
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if len(self.header) > limits.MAX_COLUMNS:
            raise InputError(
                f"{self.name} has {len(self.header):,} columns, and the limit is "
                f"{limits.MAX_COLUMNS:,}: put each time stamp on a row of its own"
            )

    def columns(self, indices: Sequence[int]) -> dict[int, Column]:
        wanted = sorted(set(indices))
        cells, rows = self.load(wanted)
        if not len(rows):
            raise InputError(f"{self.name} has a header but no data rows; export it again")
        return {
            i: Column(c, rows, self.header[i], self) for i, c in zip(wanted, cells, strict=True)
        }

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")


def find_header(rows: Sequence[Sequence[str]], score: Score) -> tuple[tuple[int, int], int]:
    """How well the likeliest header fits, and its position among the first rows of a file."""
    fits = []
    for row, below in zip(rows, [*rows[1:], []], strict=False):
        words = sum(bool(cell.strip()) and not _is_data(cell) for cell in row)
        comment = bool(row) and row[0].startswith("#") and not any(map(_is_data, below))
        fits.append((score(row) if words and not comment else 0, 0 if comment else words))
    return max(fits, default=(0, 0)), fits.index(max(fits)) if fits else 0


def header_at(rows: Sequence[Sequence[str]], position: int) -> tuple[list[str], int]:
    """The column names with the units from a row below them, and the position of the data."""
    header = [" ".join(cell.split()) for cell in rows[position]]
    below = rows[position + 1] if position + 1 < len(rows) else []
    if not any(map(_UNIT.fullmatch, below)) or any(map(_is_data, below)):
        return header, position + 1
    for index, unit in enumerate(below[: len(header)]):
        if re.search(r"\w", unit):
            header[index] += f" [{unit.strip(' []()')}]"
    return header, position + 2


_UNIT = re.compile(r"\s*[\[(]?(-|[kmg]wh?|h|utc|cet|(eur|€)\s*/\s*mwh?)[\])]?\s*", re.I)
_is_data = re.compile(r"(?=\D*\d)[\d\s.,;|:/+\-TZ]+").fullmatch


def pack(texts: Sequence[bytes], name: str) -> np.ndarray:
    """Cells as one array of fixed-width bytes."""
    if max(map(len, texts), default=0) > limits.MAX_CELL_BYTES:
        raise InputError(
            f"{name}: the cell that begins {decode(max(texts, key=len)[:40])!r} is longer than "
            f"{limits.MAX_CELL_BYTES} bytes; look for a quote that is never closed"
        )
    return np.array(texts, dtype="S")


def check_rows(count: int, name: str) -> None:
    if count > limits.MAX_ROWS:
        raise InputError(
            f"{name} has more than {limits.MAX_ROWS:,} rows, the limit for a file: split it"
        )
