"""Branch on the variables through which the leader moves the followers.

The primal-dual inequality is derived again for each node's box. It becomes strong duality as the
box shrinks to a point, so no pair has to be branched on. That pays where such variables are few.
"""

import heapq
import math
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import Floats, Ints, entry_rows, row_maximum
from bilevel._compile.cuts import Gaps, envelope, enveloped, gaps_of
from bilevel._compile.presolve import presolve
from bilevel._compile.propagate import propagate
from bilevel._compile.scale import balance_rows, in_units
from bilevel._methods.branch import explore
from bilevel._problem import Problem
from bilevel._program import Program, Reduction
from bilevel._search import Search
from bilevel._solvers.highs import Outcome
from bilevel._tree.tree import Tree

_MOST_CONTINUOUS, _MOST_INTEGERS = 12, 400
_NARROW = 1e-7  # of a variable's range; a box this narrow is left to the pairs
_PATIENCE = 8  # LPs that may fail to prune, for each one that does, before they are skipped


def applies(problem: Problem) -> bool:
    moving = problem.parameters & (problem.lower < problem.upper)
    integers = np.count_nonzero(moving & problem.integer)
    few = moving.sum() - integers <= _MOST_CONTINUOUS and integers <= _MOST_INTEGERS
    return bool(few and moving.any())


def solve(narrow: Program, search: Search) -> None:
    """`narrow` is the `narrowed` program, without products."""
    gaps = gaps_of(search.kkt, narrow)
    keep = np.zeros(narrow.width, dtype=bool)
    keep[np.concatenate([gaps.linear.indices, gaps.own, gaps.given.indices])] = True
    reduction = presolve(balance_rows(narrow), keep)
    small, gaps = reduction.program, gaps.on(reduction.columns)
    linking = np.unique(gaps.given.indices)
    sides = small.row_lower, small.row_upper
    lower, upper = propagate(small.matrix, sides, small.lower, small.upper, small.integer, 5)
    if len(linking) and np.isfinite(upper - lower)[linking].all() and (lower <= upper).all():
        relaxation = _Relaxation(small, gaps.within(lower, upper), linking)
        whole = Reduction(relaxation.program, lambda z: reduction.restore(z[: small.width]))
        _LeaderTree(relaxation, whole, search).run(lower[linking], upper[linking])


class _Relaxation:
    """The program with its primal-dual rows, as an LP that follows the box of `linking`."""

    def __init__(self, program: Program, gaps: Gaps, linking: Ints) -> None:
        self.gaps, self.linking = gaps, linking
        self._doubled = doubled = np.flatnonzero(gaps.boxed)
        self._first = first = program.height
        whole = enveloped(program, gaps, doubled)
        rows = first + np.append(np.arange(len(doubled)), len(doubled) + gaps.block)
        columns = np.append(gaps.own[doubled], gaps.own)
        # Each weight gets an entry, even where it is zero at the root.
        weights, ones = envelope(gaps, doubled)[0], np.full(len(rows), np.nan)
        matrix = whole.matrix + type(whole.matrix)((ones, (rows, columns)), whole.matrix.shape)
        matrix.sort_indices()
        keys = entry_rows(matrix) * whole.width + matrix.indices
        self._places = np.searchsorted(keys, rows * whole.width + columns)
        matrix.data[self._places] = whole.matrix[rows, columns]
        self._rest = matrix.data[self._places] - weights
        self._rest[abs(self._rest) <= 1e-12 * abs(weights)] = 0.0

        factor = np.ones(whole.height)
        largest = row_maximum(matrix, abs(matrix.data))[first:]
        factor[first:] = 2.0 ** -np.round(np.log2(np.maximum(largest / 64, 1.0)))
        self._factors = factor[rows], factor[first:]
        self.program = in_units(replace(whole, matrix=matrix), factor, np.ones(whole.width))
        # Exact edge weights would have to be computed anew after each change of the rows.
        self.tree = Tree(self.program, simplex_dual_edge_weight_strategy=1)
        self._now = gaps

    def solve(self, low: Floats, high: Floats) -> Outcome:
        program = self.program
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self.linking], upper[self.linking] = low, high
        self._now = self.gaps.within(lower, upper)
        weights, sides = envelope(self._now, self._doubled)
        sums = self._rest + weights
        sums[abs(sums) <= 1e-12 * abs(weights)] = 0.0
        matrix, row_upper = program.matrix.copy(), program.row_upper.copy()
        matrix.data[self._places] = sums * self._factors[0]
        row_upper[self._first :] = sides * self._factors[1]
        tree = self.tree
        tree.program, tree.box = (
            replace(program, matrix=matrix, row_upper=row_upper),
            (lower, upper),
        )
        tree.lp.change_rows(matrix, row_upper)
        tree.lp.restrict(lower, upper)
        effort.spend(4e-4, nodes=1)
        return tree.lp.solve()

    def errors(self, z: Floats, widths: Floats) -> Floats:
        """For each linking variable, its share of what the planes miss of the products at z."""
        gaps = self._now
        z = z[: gaps.given.shape[1]]
        own, given, (a, b) = z[gaps.own], gaps.given @ z, gaps.planes()
        lost = ~np.isfinite(b)
        missed = np.where(lost, 1 + abs(own), (own - a) * (given - np.where(lost, 0.0, b)))
        k = self._doubled
        missed[k] = np.minimum(missed[k], (gaps.upper - own)[k] * (gaps.most - given)[k])
        sizes = abs(gaps.given[:, self.linking])
        return widths * ((missed.clip(0) / np.maximum(sizes @ widths, 1e-300)) @ sizes)


@dataclass(order=True)
class _Node:
    bound: float
    ticket: int
    low: Floats = field(compare=False)
    high: Floats = field(compare=False)
    share: float = field(compare=False)  # of the whole tree


class _LeaderTree:
    def __init__(self, relaxation: _Relaxation, reduction: Reduction, search: Search) -> None:
        self.relaxation, self.reduction, self.search = relaxation, reduction, search
        program, linking = relaxation.program, relaxation.linking
        self.whole = program.integer[linking]
        outside = ~np.isin(program.matrix.indices, linking)
        own = np.bincount(entry_rows(program.matrix), outside, program.height) == 0
        self.rows = (
            program.matrix[own][:, linking],
            (program.row_lower[own], program.row_upper[own]),
        )
        # By the number of variables that are still open: the LPs met, solved, and that pruned.
        self.record = np.zeros((len(linking) + 1, 3), dtype=np.intp)
        self.closed = math.inf  # the least bound among the nodes that are finished
        self.ticket = count(0, -1)

    def run(self, low: Floats, high: Floats) -> None:
        search, self.ranges = self.search, high - low
        heap = [_Node(-math.inf, next(self.ticket), low, high, 1.0)]
        while heap and not search.done:
            node = heapq.heappop(heap)
            children = self._expand(node) if node.bound < search.cutoff else []
            for child in children:
                heapq.heappush(heap, child)
            if not children:
                self.closed = min(self.closed, node.bound)
                search.explored += node.share
            search.prove(min(self.closed, heap[0].bound if heap else math.inf), certified=True)

    def _expand(self, node: _Node) -> list[_Node]:
        """The node's children. Without any, its bound is final."""
        relaxation, search, low, high = self.relaxation, self.search, node.low, node.high
        if self.rows[0].nnz:
            low, high = propagate(*self.rows, low, high, self.whole, sweeps=1)
            effort.spend(2e-4)
            if (low > high + 1e-6).any():
                node.bound = math.inf
                return []
        low = np.minimum(low, high)
        widths = np.where(self.whole | (high - low > _NARROW * self.ranges), high - low, 0.0)
        record = self.record[np.count_nonzero(widths)]
        record[0] += 1
        futile = record[1] > _PATIENCE * (record[2] + 1) + record[0] / 50
        if futile and widths.any() and self.whole[widths > 0].all():
            return self._halves(node, low, high, int(widths.argmax()), None)

        outcome, lp = relaxation.solve(low, high), relaxation.tree.lp
        record[1] += 1
        if outcome is Outcome.infeasible:
            node.bound = math.inf
        elif outcome is Outcome.optimal:
            node.bound = max(node.bound, lp.objective() + relaxation.program.constant)
        if node.bound >= search.cutoff:
            record[2] += 1
            return []
        errors, x = widths / np.maximum(self.ranges, 1e-300), None
        if outcome is Outcome.optimal:
            z = lp.values()
            search.suggest(self.reduction.restore(z))
            x = z[relaxation.linking]
            errors = relaxation.errors(z, widths)
            if errors.max() <= 1e-7:
                errors = np.where(self.whole & (abs(x - x.round()) > 1e-6), 1.0, 0.0)
        if errors.any():
            return self._halves(node, low, high, int(errors.argmax()), x)
        verdict = explore(relaxation.tree, self.reduction, search, lambda _: True)
        node.bound = max(node.bound, verdict.bound)
        return []

    def _halves(
        self, node: _Node, low: Floats, high: Floats, k: int, x: Floats | None
    ) -> list[_Node]:
        """Cut between the middle and x, so that the box shrinks and the planes meet near x."""
        middle = (low[k] + high[k]) / 2
        cut = middle if x is None else (middle + np.clip(x[k], low[k], high[k])) / 2
        below, above = high.copy(), low.copy()
        below[k] = math.floor(cut) if self.whole[k] else cut
        above[k] = below[k] + self.whole[k]
        halves = (low, below), (above, high)
        return [_Node(node.bound, next(self.ticket), *half, node.share / 2) for half in halves]
