"""A tariff in whole cents, and followers whose objectives are weighted by small probabilities.

The optimum is 6.192143. The same model in other units gives it, verified, and a sweep of the
leader's variables with SciPy's linprog agrees.
"""

import pyomo.environ as pyo

import bilevel


def build():
    m = pyo.ConcreteModel()
    m.f1 = bilevel.Follower()
    m.f2 = bilevel.Follower()
    m.x0 = pyo.Var(bounds=(0.01, 15000))
    m.x1 = pyo.Var(bounds=(0.01, 300))
    m.f1.y1_0 = pyo.Var(bounds=(0, 0.1969379210627506))
    m.f1.y1_1 = pyo.Var(bounds=(0, 0.19213455713439087))
    m.f1.z1 = pyo.Var(bounds=(0, None))
    m.f2.y2_0 = pyo.Var(bounds=(0, 0.01446399064857878))
    m.f2.y2_1 = pyo.Var(bounds=(0, 0.01332209665000677))
    m.f2.z2 = pyo.Var(bounds=(0, None))
    m.ix1 = pyo.Var(bounds=(0, 30000), within=pyo.Integers)
    m.f1.need1 = pyo.Constraint(expr=m.f1.y1_0 + m.f1.y1_1 + m.f1.z1 >= 0.2497749242747081)
    m.f2.need2 = pyo.Constraint(expr=m.f2.y2_0 + m.f2.y2_1 + m.f2.z2 >= 0.022647564305011508)
    m.avg = pyo.Constraint(expr=0.5 * m.x0 + 0.5 * m.x1 <= 71.2)
    m.tickx1 = pyo.Constraint(expr=m.x1 - 0.01 * m.ix1 == 0)
    m.f1.cost = pyo.Objective(
        expr=0.007926024 * m.f1.y1_0
        + 0.0014871120000000003 * m.f1.y1_1
        + 0.06288 * m.f1.z1
        + 0.000524 * m.x0 * m.f1.y1_0
        + 0.000524 * m.x1 * m.f1.y1_1
    )
    m.f2.cost = pyo.Objective(
        expr=1.1049e-05 * m.f2.y2_0
        + 0.0005751279999999999 * m.f2.y2_1
        + 0.00348 * m.f2.z2
        + 2.9e-05 * m.x0 * m.f2.y2_0
        + 2.9e-05 * m.x1 * m.f2.y2_1
    )
    m.goal = pyo.Objective(
        expr=-25.335400000000003 * m.f1.y1_0
        - 11.96292 * m.f1.y1_1
        - 14.0215 * m.f2.y2_0
        - 6.620699999999999 * m.f2.y2_1
        + 0.524 * m.x0 * m.f1.y1_0
        + 0.524 * m.x1 * m.f1.y1_1
        + 0.29 * m.x0 * m.f2.y2_0
        + 0.29 * m.x1 * m.f2.y2_1,
        sense=pyo.maximize,
    )
    return m
