"""Nodes as lists of limits on columns, and the choice of what to branch on."""

import math
from typing import NamedTuple

import numpy as np

from bilevel._arrays import Flags, Floats, Ints
from bilevel._program import Program

ZERO = 1e-8

Limit = tuple[int, float, float]  # a column, and the bounds that a branch puts on it
Node = tuple[Limit, ...]


def bounds_at(lower: Floats, upper: Floats, node: Node) -> tuple[Floats, Floats]:
    lower, upper = lower.copy(), upper.copy()
    for column, low, high in node:
        if low > lower[column]:
            lower[column] = low
        if high < upper[column]:
            upper[column] = high
    return lower, upper


def within(points: Floats, node: Node, rays: Flags | bool = False) -> Flags:
    """Which rows of `points` obey the node's limits; a ray must not run into any."""
    allowed = np.ones(len(points), dtype=bool)
    for column, low, high in node:
        values = points[:, column]
        if low > -math.inf:
            allowed &= values >= np.where(rays, 0.0, low - ZERO)
        if high < math.inf:
            allowed &= values <= np.where(rays, 0.0, high + ZERO)
    return allowed


class Violations(NamedTuple):
    """The disjunctions that a point breaks, and how far it is from either side of each."""

    which: Ints
    distance: Floats  # shape (count, 2)


class Disjunctions:
    """A program's pairs, then its integers, with what branching on each has gained so far."""

    def __init__(self, program: Program) -> None:
        self._pairs, self._integers = program.pairs, np.flatnonzero(program.integer)
        shape = (len(self._pairs) + len(self._integers), 2)
        self._gain, self._steps = np.zeros(shape), np.zeros(shape)

    def violated(self, z: Floats) -> Violations:
        distance = z[self._pairs]
        if len(self._integers):
            fraction = z[self._integers] % 1.0
            distance = np.vstack([distance, np.column_stack([fraction, 1 - fraction])])
        which = np.flatnonzero((distance[:, 0] > ZERO) & (distance[:, 1] > ZERO))
        return Violations(which, distance[which])

    def sides(self, k: int, z: Floats) -> tuple[Limit, Limit]:
        if k < len(self._pairs):
            first, second = self._pairs[k].tolist()
            return (first, -math.inf, 0.0), (second, -math.inf, 0.0)
        j = int(self._integers[k - len(self._pairs)])
        return (j, -math.inf, math.floor(z[j])), (j, math.ceil(z[j]), math.inf)

    def by_size(self, found: Violations, integers_first: bool = True) -> Floats:
        """How badly each is broken; a pair's product is its share of the duality gap."""
        size = found.distance[:, 0] * found.distance[:, 1]
        whole = found.which >= len(self._pairs)
        return size * whole if integers_first and whole.any() else size

    def largest(self, z: Floats, most: int) -> list[tuple[Limit, Limit]]:
        """Ways to part a node so that z is in neither half, each with z's nearer side first.

        Up to `most` are of integers, and as many of pairs, or half as many beside integers.
        """
        found = self.violated(z)
        order = np.argsort(-self.by_size(found, integers_first=False), kind="stable")
        whole = found.which[order] >= len(self._pairs)
        order = np.append(order[whole][:most], order[~whole][: most // (1 + whole.any())])
        nearer = found.distance.argmin(axis=1)
        both = ((self.sides(found.which[i], z), nearer[i]) for i in order)
        return [(sides[near], sides[1 - near]) for sides, near in both]

    def steps(self, found: Violations) -> Floats:
        """How far each side moves the point. Either side of a pair removes its whole product."""
        mean = np.sqrt(found.distance[:, :1] * found.distance[:, 1:])
        return np.where((found.which < len(self._pairs))[:, None], mean, found.distance)

    def learn(self, k: int, side: int, step: float, gain: float) -> None:
        self._gain[k, side] += max(gain, 0.0)
        self._steps[k, side] += step

    def untried(self, found: Violations) -> Ints:
        """Those without a history on both sides, the worst broken first."""
        new = np.flatnonzero(self._steps[found.which].min(axis=1) == 0)
        return new[np.argsort(-self.by_size(found)[new], kind="stable")]

    def expected(self, found: Violations) -> Floats:
        """Pseudocosts: the gain in bound that each side's history suggests."""
        rates = self._gain[found.which] / np.maximum(self._steps[found.which], ZERO)
        return rates * self.steps(found)
