"""Short moves that lower a follower's cost. At its optimum, some row or bound blocks each one.

A move that nothing blocks marks out a set with no solution inside, as for an intersection cut.
The tree branches on what blocks it, which keeps the whole disjunction where a cut keeps a plane.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bilevel import _effort as effort
from bilevel._arrays import Floats, Ints, matrix_of, row_range, widened
from bilevel._methods.integer.blocks import Block
from bilevel._methods.integer.relaxation import with_gauges
from bilevel._program import Program
from bilevel._solvers.decisions import Inequality
from bilevel._solvers.scip_tree import Node

_LONGEST = 5  # the sum of a move's entries
_CANDIDATES = 12_000  # of one length
_DENSE = 3_000_000  # entries of the candidates' effects
_ENTRIES = 40_000  # of the moves that are kept: each node reads them all
_CLEAR = 1e-3  # how far inside a point must lie for a branching to count as progress


@dataclass(frozen=True, eq=False)
class Moves:
    """Move k is free if `sign * z[column] >= need` for its entries, from `starts[k]` on.

    Entries refer to gauges. A gauge below `need` is at most `blocked`.
    """

    column: Ints  # of each gauge
    sign: Floats
    starts: Ints
    gauge: Ints  # of each entry
    need: Floats
    blocked: Floats

    def children(self, node: Node, limit: float) -> list[list[Inequality]] | None:
        """The branching on the free move that leaves least of the node, if below `limit`.

        A child leaves the share that it keeps of the way from the node's bound to its point.
        """
        if not len(self.gauge):
            return None
        level = (self.sign * node.values[self.column])[self.gauge]
        free = np.logical_and.reduceat(level > self.blocked + _CLEAR, self.starts[:-1])
        effort.spend(2e-5 + 3e-9 * len(level))
        if not free.any():
            return None
        lower, upper = node.bounds
        least = np.where(self.sign > 0, lower[self.column], -upper[self.column])
        lengths = np.diff(self.starts)
        entries = np.flatnonzero(np.repeat(free, lengths))
        least = np.maximum(least, -1e12)[self.gauge[entries]]
        blocked, level = self.blocked[entries], level[entries]
        possible = blocked >= least - 1e-6
        kept = possible * ((blocked - least) / np.maximum(level - least, 1e-9) + 1e-3)
        ends = np.append(0, np.cumsum(lengths[free]))
        scores = np.add.reduceat(kept, ends[:-1])
        best = int(scores.argmin())
        if scores[best] > limit:
            return None
        span = np.arange(ends[best], ends[best + 1])
        span = span[possible[span]]
        children: list[list[Inequality]] = []
        held: list[Inequality] = []
        for k in entries[span[np.argsort(-kept[span], kind="stable")]]:
            column, sign = self.column[[self.gauge[k]]], self.sign[[self.gauge[k]]]
            children.append([*held, Inequality(column, sign, self.blocked[k])])
            held.append(Inequality(column, -sign, -self.need[k]))
        return children


def with_moves(program: Program, blocks: list[Block]) -> tuple[Program, Moves]:
    """The blocks' short moves, and the program with a gauge for each row that can block one."""
    columns, signs, needs, steps, floors = [], [], [], [], []
    rows, sides, width = [], [], program.width
    for block in blocks:
        count = len(block.columns)
        place = matrix_of(np.arange(count), block.columns, 1.0, (count, program.width))
        whole = block.own @ place + widened(block.given, program.width)
        matrix = sparse.vstack([whole, place, -place], format="csr")
        side = np.concatenate([block.rhs, block.lower, -block.upper])
        least, most = row_range(matrix, program.lower, program.upper)
        most[: len(block.rhs)] = np.minimum(most[: len(block.rhs)], block.ceiling)
        limited = np.isfinite(side)
        least, most = (
            np.where(limited, end - limited * np.nan_to_num(side), np.inf) for end in (least, most)
        )
        need = _short_moves(block, np.maximum(least, 0.0), most, len(blocks))
        used = np.flatnonzero(need.any(axis=0))
        gauged = used[used < len(block.rhs)]
        column = np.concatenate([np.zeros(len(block.rhs), np.intp), block.columns, block.columns])
        column[gauged] = width + np.arange(len(gauged))
        width += len(gauged)
        rows.append(matrix[gauged])
        sides.append(side[gauged])
        columns.append(column[used])
        signs.append(np.where(used < len(block.rhs) + count, 1.0, -1.0))
        steps.append(np.concatenate([block.steps, block.integer, block.integer])[used])
        floors.append(side[used])
        needs.append(sparse.csr_array(need[:, used]))
    table = sparse.block_diag(needs, format="csr")
    table.eliminate_zeros()
    gauge = table.indices.astype(np.intp)
    threshold = table.data + np.concatenate(floors)[gauge]
    blocked = threshold - np.concatenate(steps)[gauge]
    starts = np.unique(table.indptr).astype(np.intp)
    moves = Moves(np.concatenate(columns), np.concatenate(signs), starts, gauge, threshold, blocked)
    return with_gauges(program, sparse.vstack(rows, format="csr"), np.concatenate(sides)), moves


def _short_moves(block: Block, least: Floats, most: Floats, blocks: int) -> Floats:
    """The slack that each move needs in each row and bound, whose range is `least` to `most`."""
    movable = np.flatnonzero(block.integer & ~block.priced & (block.lower < block.upper))
    count, kept = len(movable), np.zeros((0, len(least)))
    if not count or 2 * count * len(least) > _DENSE / blocks:
        return kept
    unit = np.eye(len(block.columns))[movable]
    effect = np.hstack([block.own[:, movable].T.toarray(), unit, -unit])
    cost, reach = block.cost[movable], (block.upper - block.lower)[movable]
    moves = np.zeros((1, count))
    for _ in range(_LONGEST):
        moves = _longer(moves, reach, min(_CANDIDATES, _DENSE / len(least)) / blocks)
        need = np.maximum(-(moves[moves @ cost < -1e-7 * (abs(moves) @ abs(cost))] @ effect), 0.0)
        need[need <= least + 1e-12] = 0.0
        need = need[(need <= most + 1e-9).all(axis=1)]
        for shorter in kept:  # one that needs less everywhere says more
            at = np.flatnonzero(shorter)
            need = need[(need[:, at] < shorter[at]).any(axis=1)]
        effort.spend(2e-4 + 1e-5 * len(kept) + 1e-8 * len(moves) * len(least))
        if np.count_nonzero(kept) + np.count_nonzero(need) > _ENTRIES / blocks:
            break
        kept = np.vstack([kept, need])
    return kept


def _longer(moves: Floats, reach: Floats, budget: float) -> Floats:
    """Each move that is one unit longer than one of `moves`, once; none if they are too many."""
    count = moves.shape[1]
    last = (np.arange(count) * (moves != 0)).max(axis=1, initial=0)
    tail = np.arange(count) >= last[:, None]
    grown = [np.nonzero(tail & (sign * moves >= 0) & (abs(moves) < reach)) for sign in (1, -1)]
    source, column = (np.concatenate(each) for each in zip(*grown, strict=True))
    if len(source) > max(budget, 2 * count):
        return moves[:0]
    longer = moves[source]
    longer[np.arange(len(source)), column] += np.repeat([1, -1], [len(g[0]) for g in grown])
    return longer
