"""The detailed battery of the appendix: a charging limit and wear (A.1-A.9)."""

from __future__ import annotations

import numpy as np
import pyomo.core as pyo

from ess_market._case.case import Case
from ess_market._case.curves import Curves
from ess_market._case.unit import Battery
from ess_market._model.clearing import Row, Term


def declare_battery(m: pyo.ConcreteModel, case: Case, battery: Battery) -> Term:
    """Add the block `battery`, driven by the expected stored energy. Return the cost of wear."""
    curves, T = Curves.of(case.unit, battery), m.market.T
    E = curves.energy_mwh
    M = range(len(E) - 1)
    m.battery = b = pyo.Block()
    b.z = pyo.Var(T, M, domain=pyo.Binary)  # A.2
    b.e = pyo.Var(T, M, bounds=(0, E[-1]))
    b.one_segment = pyo.Constraint(T, rule=lambda b, t: sum(b.z[t, k] for k in M) == 1)  # A.3
    b.above = pyo.Constraint(T, M, rule=lambda b, t, k: b.e[t, k] >= E[k] * b.z[t, k])  # A.4
    b.below = pyo.Constraint(T, M, rule=lambda b, t, k: b.e[t, k] <= E[k + 1] * b.z[t, k])
    b.total = pyo.Constraint(T, rule=lambda b, t: sum(b.e[t, k] for k in M) == m.e_mean[t])  # A.5

    def curve(y: list[float], t: int) -> Term:  # A.6 and A.9
        if t < 0:
            return float(np.interp(case.unit.start_mwh, E, y))
        return sum(
            y[k] * b.z[t, k]
            + (y[k + 1] - y[k]) / (E[k + 1] - E[k]) * (b.e[t, k] - E[k] * b.z[t, k])
            for k in M
        )

    @b.Constraint(T)
    def charge_limit(b: pyo.Block, t: int) -> Row:  # A.7
        return m.market.traded["ch", t] <= curve(curves.charge_mw, t - 1)

    b.wear = pyo.Var(T, bounds=(0, None))

    @b.Constraint(T)
    def wear_cost(b: pyo.Block, t: int) -> Row:  # A.8
        return b.wear[t] >= curve(curves.wear_eur, t) - curve(curves.wear_eur, t - 1)

    return sum(b.wear[t] for t in T)
