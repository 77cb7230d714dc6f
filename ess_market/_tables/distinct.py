"""Number the distinct cells of a column.

A year of minutes has 365 dates, 1,440 times and a few hundred values, so parsing only the
distinct cells makes lenient parsing fast. pandas would do it, but takes longer to import.
"""

import numpy as np

_SPREAD = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing
_BITS = 17
_ROWS = 2**14


def factorize(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's index among the distinct cells, and those in the order of their first row."""
    words = _words(cells)
    varying = [word for word in words if (word != word[:1]).any()] or [words[0]]
    changes = np.logical_or.reduce([word[1:] != word[:-1] for word in varying])
    if np.count_nonzero(changes) < len(cells) // 10:  # such as dates
        runs = np.concatenate([[0], np.flatnonzero(changes) + 1])
        codes, distinct = factorize(cells[runs])
        return np.repeat(codes, np.diff(runs, append=len(cells))), distinct
    codes, first = number(varying[0])
    for word in varying[1:]:
        more, others = number(word)
        codes, first = number(codes * len(others) + more)
    return codes, cells[first]


def _words(cells: np.ndarray) -> list[np.ndarray]:
    """Columns of 8-byte integers that together hold every byte of the cells."""
    cells = cells.astype(f"S{max(cells.itemsize, 8)}", copy=False)
    grid, last = cells[:, None].view(np.uint8), cells.itemsize - 8
    starts = [*range(0, last, 8), last]
    return [np.ascontiguousarray(grid[:, k : k + 8].view(np.uint64)[:, 0]) for k in starts]


def number(words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each integer's index among the distinct ones, and the ascending positions of those.

    A hash table of the first rows' values places nearly all rows, and sorting places the rest.
    """
    first = np.sort(np.unique(words[:_ROWS], return_index=True)[1])
    known, table = words[first], np.zeros(2**_BITS, np.intp)
    table[_slots(known)] = np.arange(len(known))
    codes, missed = np.empty(len(words), np.intp), [first]
    for start in range(0, len(words), _ROWS):  # in pieces that stay in the processor's cache
        piece = words[start : start + _ROWS]
        codes[start : start + _ROWS] = found = table.take(_slots(piece))
        missed.append(start + np.flatnonzero(known.take(found) != piece))
    rows = np.concatenate(missed)
    _, at, index = np.unique(words[rows], return_index=True, return_inverse=True)
    order = np.argsort(at)  # the known values lead, and so keep their numbers
    codes[rows] = np.argsort(order)[index]
    return codes, rows[at[order]]


def _slots(words: np.ndarray) -> np.ndarray:
    return (words.astype(np.uint64, copy=False) * _SPREAD >> np.uint64(64 - _BITS)).view(np.int64)
