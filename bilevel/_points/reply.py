"""The followers' reply to a decision, as a point of the KKT system."""

import numpy as np
from scipy import sparse

from bilevel._arrays import Floats
from bilevel._compile.kkt import Kkt
from bilevel._problem import LEADER
from bilevel._solvers.highs import Lp, Outcome

_ROUNDS = 6  # of replies to each other, for followers that see each other's variables or prices


class Replies:
    """All followers in one LP, in which what they only see are fixed columns."""

    def __init__(self, kkt: Kkt) -> None:
        self.kkt = kkt
        problem = kkt.problem
        self._rows = rows = np.flatnonzero(problem.blocks[0] >= 0)
        given = (problem.matrix - problem.own_matrix)[rows]
        self._seen = seen = np.unique(given.indices)
        own = problem.own_matrix[rows][:, kkt.followed]
        zeros = np.zeros(len(seen))
        self._lp = Lp(
            sparse.hstack([own, given[:, seen]], format="csr"),
            problem.row_lower[rows],
            problem.row_upper[rows],
            np.append(problem.lower[kkt.followed], zeros),
            np.append(problem.upper[kkt.followed], zeros),
            np.zeros(own.shape[1] + len(seen)),
            certify=False,
            presolve="on",
        )
        self._mutual = problem.parameters & ((problem.owner != LEADER) | (problem.dual_of >= 0))

    def to(self, values: Floats) -> Floats | None:
        """None if the followers have no optimum. The leader's own rows are not looked at."""
        kkt, problem, lp = self.kkt, self.kkt.problem, self._lp
        count, priced = len(kkt.followed), problem.dual_of >= 0
        values, duals = values.copy(), np.zeros(len(problem.row_owner))
        for _ in range(_ROUNDS):
            seen, before = values[self._seen], values[self._mutual]
            cost = problem.column_sense * (problem.follower_cost + problem.cost_matrix @ values)
            lp.set_bounds(count + np.arange(len(seen)), seen, seen)
            lp.set_cost(np.append(cost[kkt.followed], 0 * seen))
            if lp.solve() is not Outcome.optimal:
                return None
            values[kkt.followed], duals[self._rows] = lp.values()[:count], lp.row_duals()
            values[priced] = (problem.row_sense * duals)[problem.dual_of[priced]]
            if np.allclose(values[self._mutual], before):
                break
        conditions, reduced = kkt.conditions, np.zeros(len(values))
        reduced[kkt.followed] = lp.reduced_costs()[:count]
        source = np.where(conditions.row >= 0, conditions.row, len(duals) + conditions.column)
        multipliers = conditions.sign * np.append(duals, reduced)[source]
        z = np.zeros(kkt.program.width)
        z[: len(values)] = values
        z[kkt.multipliers] = np.where(conditions.equality, multipliers, multipliers.clip(0))
        slacked = kkt.slacks >= len(values)
        z[kkt.slacks[slacked]] = (conditions.matrix @ values - conditions.rhs)[slacked]
        return z
