"""Check a solver's certificate that an LP has no point."""

import numpy as np

from bilevel._arrays import Floats, Matrix

_ROUNDING = 1e-13


def refutes(
    ray: Floats, matrix: Matrix, added: list[Matrix], sides: Floats, bounds: Floats
) -> bool:
    """Whether the rows' sum with these weights is out of reach, by more than rounding.

    Each row of `added` is a further column. `sides` and `bounds` hold the lower, then the upper.
    """
    needed = np.where(ray > 0, sides[0], sides[1])
    used = np.isfinite(needed) & (abs(ray) > _ROUNDING * abs(ray).max(initial=0.0))
    ray, needed = np.where(used, ray, 0.0), np.where(used, needed, 0.0)
    terms, width = np.repeat(ray, np.diff(matrix.indptr)) * matrix.data, matrix.shape[1]
    weights = np.concatenate([np.bincount(matrix.indices, terms, width), *(a @ ray for a in added)])
    sizes = np.concatenate(
        [np.bincount(matrix.indices, abs(terms), width), *(abs(a) @ abs(ray) for a in added)]
    )
    ends = np.where(weights < 0, bounds[0], bounds[1])
    # The weight of a column without a bound must cancel, which it does only to rounding.
    cancelled = abs(weights) <= 1e-9 * sizes + 1e-10 * sizes.max(initial=0.0)
    ends[cancelled & np.isinf(ends)] = 0.0
    if np.isinf(ends).any():
        return False
    noise = _ROUNDING * (abs(ray) @ abs(needed) + sizes @ abs(ends))
    return bool(ray @ needed - weights @ ends > noise)
