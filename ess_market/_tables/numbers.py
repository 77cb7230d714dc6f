"""Numbers as people and spreadsheets write them."""

import re
import unicodedata

import numpy as np

from ess_market._tables.table import Column

_MISSING = re.compile(r"|-+|\?|n[./]?[ade]\.?|nan|null|none|<na>|#[\w/]+[!?]?|\u2013|\u2014", re.I)
_NUMBER = re.compile(r"[+-]?(\d[\d.,]*|[.,]\d+)(e[+-]?\d+)?", re.I | re.A)
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_UNIT = re.compile(r"(?<=[\d\s])([kmg]wh?)$", re.I)
_MONEY = re.compile(r"(€|eur)(/mwh?)?", re.I)


def parse_numbers(
    column: Column,
    decimal: str | None = None,
    usual: str | None = None,
    unit: str = "MW",
    large: bool = False,
) -> np.ndarray:
    """The column as floats, NaN where a cell says that it has no value.

    `decimal` (the user's) and `usual` (the format's) give the mark where the cells do not.
    A cell may repeat the column's `unit`. `large` says that values in the thousands are usual.
    """
    if column.cells.dtype.kind == "M":
        raise column.error(np.ones(1, bool), "is a time, not a number: pick another with --column")
    if column.cells.dtype.kind == "f":
        values = column.cells.to_numpy(float, copy=True)
    else:
        codes, cells = column.distinct()
        distinct = _parse_plain(cells)
        if distinct is None:
            texts = [_tidy(cell, unit) for cell in cells]
            distinct = _parse_any(column, codes, texts, decimal, usual, large)
        values = distinct[codes]
    if np.isinf(values).any():
        raise column.error(np.isinf(values), "is not finite: correct it, or empty the cell")
    return np.asarray(values)


def _parse_plain(cells: list[str]) -> np.ndarray | None:
    """All at once, where the cells are in Python's own notation and 1.234 is not in doubt."""
    text = ";".join(cells) + ";"
    if re.search(r"[^0-9+\-.eE;]", text) or ("." in text and not re.search(r"\.(?!\d{3};)", text)):
        return None
    try:
        return np.array([float(cell or "nan") for cell in cells])
    except ValueError:
        return None


def _tidy(text: str, unit: str = "MW") -> str:
    text = unicodedata.normalize("NFKC", text).strip().replace("\u2212", "-")
    if (stated := _UNIT.search(text)) and stated[1].lower() == unit.lower():
        text = text[: stated.start()]
    text = _MONEY.sub("", text).strip().removeprefix("'")
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}(\D|$))", "", text)
    if negative := re.fullmatch(r"\((\d.*)\)|(\d.*)-", text):  # as accountants write it
        return "-" + (negative[1] or negative[2])
    return text


def _mark(text: str) -> str | None:
    """The decimal mark that this number proves, if it proves one."""
    if "." in text and "," in text:
        return max(".,", key=text.rfind)
    for mark in ".,":
        if mark in text:
            if not _GROUPED[mark].fullmatch(text):
                return mark if text.count(mark) == 1 else None
            return _OTHER[mark] if text.count(mark) > 1 else None
    return None


def _parse_any(
    column: Column,
    codes: np.ndarray,
    texts: list[str],
    decimal: str | None,
    usual: str | None,
    large: bool,
) -> np.ndarray:
    numbers = {index: text for index, text in enumerate(texts) if _NUMBER.fullmatch(text)}
    for index, text in enumerate(texts):
        if index not in numbers and not _MISSING.fullmatch(text):
            remedy = "correct it, or empty the cell"
            if stated := _UNIT.search(text):
                remedy = f"if the column is in {stated[1]}, say so with --quantity-unit"
            raise column.error(codes == index, f"is not a number: {remedy}")
    proven = [mark for mark in map(_mark, numbers.values()) if mark]
    if proven and decimal not in proven:
        mark = max(".,", key=proven.count)
    else:
        mark = decimal or _likely_mark(column, codes, numbers, usual, large)
    values = np.full(len(texts), np.nan)
    for index, text in numbers.items():
        whole, _, fraction = text.partition(mark)
        if _GROUPED[_OTHER[mark]].fullmatch(whole):
            whole = whole.replace(_OTHER[mark], "")
        if re.search("[.,]", whole + fraction):
            raise column.error(
                codes == index,
                f"is not a number with the decimal mark {mark!r}: use one mark throughout",
            )
        values[index] = float(f"{whole}.{fraction}" if mark in text else whole)
    return values


def _likely_mark(
    column: Column, codes: np.ndarray, numbers: dict[int, str], usual: str | None, large: bool
) -> str:
    doubtful = [index for index, text in numbers.items() if re.search("[.,]", text)]
    if not doubtful:
        return "."
    table = column.table
    if not table.container.startswith("xlsx"):  # there, other cells are numbers and not text
        cells = (_tidy(cell) for row in table.sample for cell in row)
        elsewhere = {_mark(cell) for cell in cells if _NUMBER.fullmatch(cell)} - {None}
        if len(elsewhere) == 1:
            return elsewhere.pop() or "."
    if usual == ",":
        return usual
    if not large and table.decimal_point and not any("," in numbers[i] for i in doubtful):
        table.warn(
            f"the point in {numbers[doubtful[0]]!r} of {column.header!r} is read as a decimal "
            "mark, and not as a thousands mark (--decimal settles it)"
        )
        return "."
    raise column.error(
        codes == doubtful[0],
        "may have a decimal mark or a thousands mark: give the decimal mark, "
        "as --decimal . or --decimal ,",
    )
