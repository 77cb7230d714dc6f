"""Check a point against the problem as it was written, with none of the compiler's passes."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from bilevel import _effort as effort
from bilevel._arrays import (
    Flags,
    Floats,
    Ints,
    Matrix,
    Named,
    entry_rows,
    groups,
    pick,
    row_maximum,
    submatrix,
)
from bilevel._compile.units import scaled
from bilevel._model.integers import followers_integers
from bilevel._problem import LEADER, Point, Problem, Products
from bilevel._program import Program
from bilevel._solvers.highs import Lp, Outcome
from bilevel._solvers.highs_mip import HighsMip

TOLERANCE = 1e-6  # relative to the largest term of what is being checked
_NOISE = 1e-9  # the rounding error allowed in any one value
_ROUNDING = 1e-13  # of the largest cost in an LP, which any of its duals may be off by
_BATCH = 300  # columns
_EXACT = {"mip_feasibility_tolerance": 1e-8, "mip_heuristic_run_feasibility_jump": False}


class Verifier:
    """Checks points of one problem, in units in which rounding errors have a known size."""

    def __init__(self, problem: Problem) -> None:
        self.problem = scaled(problem)
        self._units = self.problem.units if problem.units is None else None  # of the points
        self._bases: dict[int, Any] = {}  # of each part: one point is much like the last
        row_block, block = self.problem.blocks
        self._milps = np.unique(block[followers_integers(self.problem)])
        self._in_milp = np.isin(row_block, self._milps), np.isin(block, self._milps)
        self._own_transposed = self.problem.own_matrix.T.tocsr()

    def twin(self) -> "Verifier":
        """One for another thread."""
        twin = copy(self)
        twin._parts, twin._bases = self._parts, dict(self._bases)
        return twin

    @cached_property
    def _parts(self) -> list[tuple[Ints, Ints, Matrix, Floats]]:
        """The followers' LPs in batches, as the simplex method takes more than linear time."""
        row_block, column_block = (
            np.where(whole, -1, block)
            for whole, block in zip(self._in_milp, self.problem.blocks, strict=True)
        )
        sizes = np.bincount(column_block[column_block >= 0])
        batches, batch = np.unique(np.cumsum(sizes) // _BATCH, return_inverse=True)
        labels = (np.append(batch, -1)[block] for block in (row_block, column_block))
        parts = []
        for rows, columns in zip(*(groups(each, len(batches)) for each in labels), strict=True):
            own = submatrix(self.problem.own_matrix, rows, columns)
            row_unit = row_maximum(own, abs(own.data))
            own.data /= row_unit[entry_rows(own)]
            parts.append((rows, columns, own, row_unit))
        return parts

    def fault(self, point: Point) -> str | None:
        """The first thing that is wrong with `point`, if anything is."""
        if not (np.isfinite(point.values).all() and np.isfinite(point.duals).all()):
            return "a value is not finite"
        if self._units is not None:
            point = Point(point.values / self._units.column, point.duals / self._units.dual)
        return next(self._faults(point), None)

    def _faults(self, point: Point) -> Iterator[str]:
        problem, z = self.problem, point.values
        activity, allowed = self._activity(z)
        leeway = TOLERANCE * abs(z) + 10 * _NOISE
        outside = np.maximum(problem.lower - z, z - problem.upper) > leeway
        yield from _named(outside, problem.names, "{} is outside its bounds")
        fractional = problem.integer & (z != np.round(z))
        yield from _named(fractional, problem.names, "{} is not an integer")
        broken = np.maximum(problem.row_lower - activity, activity - problem.row_upper) > allowed
        yield from _named(broken, problem.row_names, "{} is violated")
        for sos in problem.sos:
            nonzero = np.flatnonzero(abs(z[sos.columns]) > 10 * _NOISE)
            if len(nonzero) and nonzero[-1] - nonzero[0] >= sos.level:
                yield f"{sos.name} is violated"

        cost = problem.column_sense * (problem.follower_cost + problem.cost_matrix @ z)
        size = abs(problem.follower_cost) + abs(problem.cost_matrix) @ (abs(z) + _NOISE / TOLERANCE)
        rows, columns = (~each for each in self._in_milp)  # a MILP has no duals to check
        loose_rows = (
            rows & (activity - problem.row_lower > allowed),
            rows & (problem.row_upper - activity > allowed),
        )
        loose_columns = (
            columns & (z - problem.lower > leeway),
            columns & (problem.upper - z > leeway),
        )
        yield from self._dual_faults(point, cost, size, loose_rows, loose_columns)
        yield from self._better_reply(z, activity, cost, size)

    def _activity(self, z: Floats) -> tuple[Floats, Floats]:
        """Each row's value, and the error that it may have."""
        matrix, products = self.problem.matrix, self.problem.products
        terms = products.terms(z)
        m = matrix.shape[0]
        # An integer is exact, so that 1e9 times it leaks nothing.
        error = np.where(self.problem.integer, _NOISE * abs(z), TOLERANCE * abs(z) + 10 * _NOISE)
        largest = np.maximum(row_maximum(matrix, abs(matrix.data) * error[matrix.indices]), _NOISE)
        spread = TOLERANCE * abs(terms) + 10 * _NOISE * abs(products.weight)
        return matrix @ z + products.by_row(terms, m)[1], largest + products.by_row(spread, m)[1]

    def _dual_faults(
        self,
        point: Point,
        cost: Floats,
        size: Floats,
        loose_rows: tuple[Flags, Flags],
        loose_columns: tuple[Flags, Flags],
    ) -> Iterator[str]:
        """Duals are optimal if they and the reduced costs push only against tight limits."""
        problem, own = self.problem, self._own_transposed
        duals = problem.row_sense * point.duals
        reduced = cost - own @ duals
        allowed = TOLERANCE * (size + abs(own) @ abs(duals)) + _ROUNDING * self._unit(size)
        yield from _named(
            (reduced > allowed) & loose_columns[0] | (reduced < -allowed) & loose_columns[1],
            problem.names,
            "the duals are not optimal: {} has a reduced cost of the wrong sign",
        )
        # A dual counts as zero if it moves no reduced cost by more than that one's tolerance.
        rows = problem.own_matrix
        effect = row_maximum(rows, abs(rows.data) / np.maximum(allowed, 1e-300)[rows.indices])
        felt = abs(duals) * np.where(effect > 0, effect, 1 / (10 * _NOISE)) > 1
        yield from _named(
            felt & np.where(duals > 0, loose_rows[0], loose_rows[1]),
            problem.row_names,
            "the duals are not optimal: {} is slack but has a price",
        )
        priced = problem.dual_of >= 0
        stated = np.append(point.duals, 0.0)[problem.dual_of]
        differs = abs(point.values - stated) > TOLERANCE * abs(stated) + 100 * _NOISE
        yield from _named(priced & differs, problem.names, "{} is not its constraint's dual")

    def _unit(self, size: Floats) -> Floats:
        """For each column, the largest cost in its LP."""
        block = self.problem.blocks[1]
        largest = np.zeros(block.max(initial=-1) + 2)
        np.maximum.at(largest, block, size)
        return np.where(largest > 0, largest, 1.0)[block]

    def _better_reply(
        self, z: Floats, activity: Floats, cost: Floats, size: Floats
    ) -> Iterator[str]:
        """Solve the followers again, for the best step away from the point.

        A convex QP has a better point exactly if its gradient shows one, however near. So its
        curved variables get a box, and rounding in the gradient cannot make a ray.
        """
        problem = self.problem
        box = np.where(np.diff(problem.hessian.indptr) > 0, 1 + abs(z), np.inf)
        down, up = np.clip(problem.lower - z, -box, 0), np.clip(problem.upper - z, 0, box)
        unit_cost = cost * (abs(cost) > _NOISE * size) / self._unit(size) * 2.0**16
        step = np.zeros(len(z))
        for part, (rows, columns, own, row_unit) in enumerate(self._parts):
            # Limits that the point oversteps within the tolerance are moved out to it.
            lp = Lp(
                own,
                np.minimum(problem.row_lower[rows] - activity[rows], 0) / row_unit,
                np.maximum(problem.row_upper[rows] - activity[rows], 0) / row_unit,
                down[columns],
                up[columns],
                unit_cost[columns],
                dual_feasibility_tolerance=1e-8,
                simplex_dual_edge_weight_strategy=1,
            )
            if part in self._bases:
                lp.basis = self._bases[part]
            outcome = lp.solve()
            if outcome is not Outcome.optimal:
                yield f"the followers, solved again, are {outcome.name}"
                return
            step[columns], self._bases[part] = lp.values(), lp.basis
        for k in self._milps:
            rows, columns = (np.flatnonzero(block == k) for block in problem.blocks)
            status, step[columns] = self._whole_step(rows, columns, z, activity, unit_cost)
            if status != "optimal":
                yield f"the followers, solved again, end with the status {status}"
                return
        columns = np.flatnonzero(problem.owner != LEADER)
        bend = (problem.column_sense * step * (problem.hessian @ step))[columns]
        step, block = step[columns], problem.blocks[1][columns]
        gain = -np.bincount(block, cost[columns] * step)
        slack = np.where(problem.integer[columns], _NOISE, TOLERANCE) * abs(step)
        slack += _NOISE * (abs(z[columns]) + 10)
        for k in np.flatnonzero(gain > np.bincount(block, size[columns] * slack))[:1]:
            j, units = columns[block == k][0], problem.units
            who = problem.follower_names[problem.owner[j]]
            unit = 1.0 if units is None else units.column[j] * units.reduced_cost[j]
            curvature = bend[block == k].sum()
            length = gain[k] / max(curvature, gain[k])  # of the best step along this one
            best = length * (gain[k] - length * curvature / 2)
            yield f"follower {who} can improve its objective by {best * unit:.3g}"

    def _whole_step(
        self, rows: Ints, columns: Ints, z: Floats, activity: Floats, cost: Floats
    ) -> tuple[str, Floats]:
        """The best step of one block with integers, from a MILP solved to a gap of zero."""
        problem, integer = self.problem, self.problem.integer[columns]
        lower = np.minimum(problem.lower[columns] - z[columns], 0)
        upper = np.maximum(problem.upper[columns] - z[columns], 0)
        none = np.zeros((0, 2), dtype=np.intp)
        program = Program(
            names=pick(problem.names, columns),
            lower=np.where(integer, np.ceil(lower - _NOISE), lower),
            upper=np.where(integer, np.floor(upper + _NOISE), upper),
            integer=integer,
            cost=cost[columns],
            constant=0.0,
            row_names=pick(problem.row_names, rows),
            matrix=submatrix(problem.own_matrix, rows, columns),
            row_lower=np.minimum(problem.row_lower[rows] - activity[rows], 0),
            row_upper=np.maximum(problem.row_upper[rows] - activity[rows], 0),
            pair_names=[],
            pairs=none,
            products=Products(),
            row_block=np.full(len(rows), -1),
            pair_block=none[:, 0],
        )
        for presolve in "on", "off":  # no step at all is feasible, whatever presolving says
            mip = HighsMip(program, options=_EXACT | {"presolve": presolve})
            with effort.interruptible(mip.interrupt):
                answer = mip.solve(effort.remaining())
            effort.spend(2e-3)
            if answer.status == "optimal":
                return answer.status, np.where(integer, answer.points[0].round(), answer.points[0])
        return answer.status, np.zeros(len(columns))


def _named(bad: Flags, names: Named, message: str) -> Iterator[str]:
    first: Ints = np.flatnonzero(bad)[:1]
    return (message.format(names[i]) for i in first)
