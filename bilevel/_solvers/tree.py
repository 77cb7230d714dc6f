"""Branch and bound on pairs and integers, over LPs that HiGHS solves from a warm start.

It uses no dual reductions and follows rays, so its verdicts hold on unbounded relaxations too.
"""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count

import numpy as np

from bilevel._arrays import Flags, Floats
from bilevel._compile.program import Program
from bilevel._solvers.highs import Lp, Outcome

ZERO = 1e-8

Limit = tuple[int, float, float]  # a column, and the bounds that a branch puts on it
Node = tuple[Limit, ...]


@dataclass(frozen=True)
class Verdict:
    """No point is better than `bound`. With a `ray`, the last point found improves along it."""

    bound: float
    ray: Floats | None = None
    complete: bool = True


class Tree:
    """Minimises one objective after another over a program's feasible set."""

    def __init__(self, program: Program, remaining: Callable[[], float]) -> None:
        self.program, self._remaining = program, remaining
        self.lp = Lp.relaxing(program)
        self.nodes = 0
        self._lower, self._upper = program.lower, program.upper
        self._paired = np.isin(np.arange(program.width), program.pairs)

    def minimise(
        self,
        cost: Floats,
        found: Callable[[Floats, float], float],
        proceed: Callable[[float], bool],
        cutoff: float = math.inf,
        root: Node = (),
    ) -> Verdict:
        """Search below `root`, dropping nodes whose bound reaches `cutoff`.

        `found` gets each point and its cost, and returns the new cutoff. `proceed` gets the
        bound so far before each node, and ends the search by returning False.
        """
        self.lp.set_cost(cost)
        ticket = count(0, -1)
        heap: list[tuple[float, int, Node]] = [(-math.inf, next(ticket), root)]
        closed = math.inf  # the least bound among the nodes that are finished
        while heap:
            bound, _, node = heapq.heappop(heap)
            while bound < cutoff:  # plunge: a child's LP is a few pivots from its parent's
                overall = min(bound, closed, heap[0][0] if heap else math.inf)
                if not (proceed(overall) and self._remaining() > 0):
                    return Verdict(overall, complete=False)
                outcome = self._solve(node)
                z = ray = None
                if outcome is Outcome.optimal:
                    bound = self.lp.objective()
                    if bound >= cutoff:
                        break
                    z = self.lp.values()
                elif outcome is Outcome.unbounded:
                    z, ray = self._point_and_ray(cost)
                elif outcome is Outcome.infeasible:
                    bound = math.inf
                    break
                children = self._any_branch() if z is None else self._branch(z, ray)
                if not children:
                    if z is not None:
                        cutoff = found(z, float(cost @ z))
                    if ray is not None:
                        return Verdict(-math.inf, ray)
                    break
                heapq.heappush(heap, (bound, next(ticket), (*node, children[1])))
                node = (*node, children[0])
            closed = min(closed, bound)
        return Verdict(closed)

    def _solve(self, node: Node) -> Outcome:
        lower, upper = bounds_at(self.program, node)
        if (lower > upper).any():
            return Outcome.infeasible
        changed = np.flatnonzero((lower != self._lower) | (upper != self._upper))
        self.lp.set_bounds(changed, lower[changed], upper[changed])
        self._lower, self._upper = lower, upper
        self.nodes += 1
        return self.lp.solve(self._remaining())

    def _branch(self, z: Floats, ray: Floats | None) -> tuple[Limit, ...]:
        """Two limits that part the node and both exclude z, the likelier first; or none."""
        z = np.minimum(np.maximum(z, self._lower), self._upper)
        if ray is not None:  # the ray must keep the pairs, but it can be stretched to whole steps
            z = np.where((ray > 0) & self._paired, z + 1 + np.round(1e3 * ray * abs(z).max()), z)
        return next(iter(branches(self.program, z)), ())

    def _any_branch(self) -> tuple[Limit, ...]:
        """For a node whose LP failed: its children's are smaller, and may do better."""
        return next(iter(branches(self.program, (self._upper > 0).astype(float))), ())

    def _point_and_ray(self, cost: Floats) -> tuple[Floats, Floats] | tuple[None, None]:
        """A point of an unbounded node, and a direction in which its cost falls for ever."""
        program, lower, upper = self.program, self._lower, self._upper
        rows = (program.matrix, program.row_lower, program.row_upper)
        anywhere = Lp(*rows, lower, upper, np.zeros(len(cost)))
        cone = Lp(
            program.matrix,
            *(np.where(np.isfinite(side), 0.0, side) for side in rows[1:]),
            *(np.where(np.isfinite(side), 0.0, np.sign(side)) for side in (lower, upper)),
            cost,
            primal_feasibility_tolerance=1e-10,
        )
        if anywhere.solve() is Outcome.optimal and cone.solve() is Outcome.optimal:
            ray = cone.values()
            ray[abs(ray) < 1e-11] = 0
            if cost @ ray < -1e-9 * (abs(cost) @ abs(ray)):
                return anywhere.values(), ray
        return None, None


def bounds_at(program: Program, node: Node) -> tuple[Floats, Floats]:
    lower, upper = program.lower.copy(), program.upper.copy()
    for column, low, high in node:
        lower[column], upper[column] = max(lower[column], low), min(upper[column], high)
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


def branches(program: Program, z: Floats, most: int = 1) -> list[tuple[Limit, Limit]]:
    """Ways to part a node in two so that z is in neither, each with z's nearer side first.

    The most fractional integers lead; else the pairs with the largest products, which are
    their shares of the followers' duality gap.
    """
    found: list[tuple[Limit, Limit]] = []
    if program.integer.any():
        distance = abs(z - np.round(z)) * program.integer
        for j in _largest(distance, ZERO, most):
            down, up = (j, -math.inf, math.floor(z[j])), (j, math.ceil(z[j]), math.inf)
            found.append((down, up) if z[j] - math.floor(z[j]) < 0.5 else (up, down))
    if not found:
        sizes = z[program.pairs]
        sizes[sizes <= ZERO] = 0.0
        for k in _largest(sizes[:, 0] * sizes[:, 1], 0.0, most):
            first, second = program.pairs[k].tolist()[:: 1 if sizes[k, 0] <= sizes[k, 1] else -1]
            found.append(((first, -math.inf, 0.0), (second, -math.inf, 0.0)))
    return found


def _largest(values: Floats, above: float, most: int) -> list[int]:
    at = np.flatnonzero(values > above)
    return at[np.argsort(-values[at], kind="stable")[:most]].tolist()
