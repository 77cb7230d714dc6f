"""Tell which quadratic forms are convex, and write those as sums of squares."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from bilevel._arrays import Flags, Floats, Ints, Matrix, entry_rows, groups, matrix_of, submatrix
from bilevel._problem import Products

_ROUNDING = 1e-11  # of a sum beside its terms, and of a matrix with a unit diagonal


@dataclass(frozen=True, eq=False)
class Squares:
    """Terms `weight[k] * (forms[k] @ z) ** 2`, each in a row. A form's largest entry is 1."""

    row: Ints
    forms: Matrix
    weight: Floats


def as_squares(products: Products, width: int) -> tuple[Squares, Flags]:
    """Squares that add up to the convex parts of each row's form; and which terms those hold.

    A part is a set of terms that shares no variable with the rest of its row.
    """
    nodes, first, matrix, part = _parts(products, width)
    count, diagonal = int(part.max(initial=-1)) + 1, matrix.diagonal()
    convex = np.ones(count, dtype=bool)
    convex[part[(diagonal <= 0) & (np.diff(matrix.indptr) > 0)]] = False
    sizes = np.bincount(part, minlength=count)
    leading = np.flatnonzero((sizes[part] == 1) & (diagonal > 0))
    entries = [(np.arange(len(leading)), leading, np.ones(len(leading)))]
    leads, weights, total = [leading], [diagonal[leading]], len(leading)
    for members in groups(np.where((convex & (sizes > 1))[part], part, -1), count):
        if not len(members):
            continue
        factor = _factor(submatrix(matrix, members, members).toarray())
        if factor is None:
            convex[part[members[0]]] = False
            continue
        largest = abs(factor).argmax(axis=1)
        size = factor[np.arange(len(factor)), largest]
        k, j = factor.nonzero()
        entries.append((total + k, members[j], factor[k, j] / size[k]))
        leads.append(members[largest])
        weights.append(size**2)
        total += len(size)
    k, node, data = (np.concatenate(each) for each in zip(*entries, strict=True))
    forms = matrix_of(k, nodes[node] % width, data, (total, width))
    squares = Squares(nodes[np.concatenate(leads)] // width, forms, np.concatenate(weights))
    return squares, convex[part[first[0]]] & convex[part[first[1]]]


def concave_direction(products: Products, width: int) -> Ints:
    """Columns along which the first form that is not convex curves downward, if there is one."""
    bad = ~as_squares(products, width)[1]
    if not bad.any():
        return np.zeros(0, dtype=np.intp)
    first = products.take(bad & (products.row == products.row[bad][0]))
    nodes, _, matrix, part = _parts(first, width)
    diagonal, row = matrix.diagonal(), entry_rows(matrix)
    if (diagonal < 0).any():
        return nodes[diagonal < 0] % width
    flat = (diagonal[row] == 0) | (diagonal[matrix.indices] == 0)
    if flat.any():
        return nodes[np.unique(row[flat])] % width
    members = np.flatnonzero(part == part[row[0]])
    size = np.sqrt(diagonal[members])
    dense = submatrix(matrix, members, members).toarray() / np.outer(size, size)
    return nodes[members[abs(np.linalg.eigh(dense)[1][:, 0]) > 1e-6]] % width


def _parts(products: Products, width: int) -> tuple[Ints, Ints, Matrix, Ints]:
    """A node for each row's use of a column, each term's two nodes, their matrix and parts."""
    keys = products.row * width + np.stack([products.left, products.right])
    nodes, ends = np.unique(keys, return_inverse=True)
    ends, shape = ends.reshape(2, -1), (len(nodes), len(nodes))
    halves = np.tile(products.weight / 2, 2)
    matrix, sizes = (
        matrix_of(ends.ravel(), ends[::-1].ravel(), each, shape) for each in (halves, abs(halves))
    )
    matrix = matrix.multiply((abs(matrix) - _ROUNDING * sizes) > 0).tocsr()
    matrix.eliminate_zeros()
    return nodes, ends, matrix, connected_components(sizes, directed=False)[1].astype(np.intp)


def _factor(matrix: Floats) -> Floats | None:
    """F with `F.T @ F == matrix` and as few rows as its rank, by Cholesky's method with pivots."""
    from scipy.linalg.lapack import dpstrf

    size = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0))
    unit = matrix / np.outer(size, size)
    packed, order, rank, _ = dpstrf(unit, tol=_ROUNDING)
    factor = np.zeros((rank, len(size)))
    factor[:, order - 1] = np.triu(packed[:rank])
    factor[abs(factor) < 1e-14] = 0.0
    rest = order[rank:] - 1
    left = unit[np.ix_(rest, rest)] - factor[:, rest].T @ factor[:, rest]
    return factor * size if abs(left).max(initial=0.0) <= 10 * _ROUNDING else None
