"""Four followers that see each other, in kW, with a kept product.

The optimum is 145510. The same model in MW and EUR/MWh gives it, verified.
"""

import pyomo.environ as pyo

import bilevel


def build():
    m = pyo.ConcreteModel()
    m.f0 = bilevel.Follower()
    m.f1 = bilevel.Follower()
    m.f2 = bilevel.Follower()
    m.f3 = bilevel.Follower()
    m.x0 = pyo.Var(bounds=(0, 0.5))
    m.f0.im0 = pyo.Var(bounds=(0, 145510))
    m.f1.im1 = pyo.Var(bounds=(0, 145510))
    m.f2.im2 = pyo.Var(bounds=(0, 145510))
    m.f0.shed0 = pyo.Var(bounds=(0, None))
    m.f1.g1_1 = pyo.Var(bounds=(0, 371770))
    m.f1.g1_3 = pyo.Var(bounds=(0, 344310))
    m.f3.g3_0 = pyo.Var(bounds=(0, 333100))
    m.f3.g3_1 = pyo.Var(bounds=(0, 156090))
    m.f3.g3_2 = pyo.Var(bounds=(0, 352020))
    m.f3.g3_3 = pyo.Var(bounds=(0, 313020))
    m.f3.shed3 = pyo.Var(bounds=(0, None))
    m.f0.bal0 = pyo.Constraint(expr=m.f0.im0 - m.f1.im1 + m.f0.shed0 == 722582.62)
    m.f1.bal1 = pyo.Constraint(
        expr=m.f1.im1 - m.f2.im2 + m.f1.g1_1 + m.f1.g1_3 == 500892.12000000005
    )
    m.f3.bal3 = pyo.Constraint(
        expr=-1 * m.f0.im0 + m.f3.g3_0 + m.f3.g3_1 + m.f3.g3_2 + m.f3.g3_3 + m.f3.shed3
        == 888641.677
    )
    m.f0.cost = pyo.Objective(
        expr=15 * m.f0.shed0 + 0.027739999999999997 * m.f0.im0 + m.x0 * m.f0.im0
    )
    m.f1.cost = pyo.Objective(
        expr=1.63019 * m.f1.g1_1 + 0.0083 * m.f1.g1_3 + 0.01058 * m.f1.im1 + m.x0 * m.f1.im1
    )
    m.f2.cost = pyo.Objective(expr=0.023489999999999997 * m.f2.im2 + m.x0 * m.f2.im2)
    m.f3.cost = pyo.Objective(
        expr=1e-05 * m.f3.g3_0
        + 1.1e-05 * m.f3.g3_1
        + 1.1e-05 * m.f3.g3_2
        + 1.2e-05 * m.f3.g3_3
        + 15 * m.f3.shed3
    )
    m.goal = pyo.Objective(
        expr=m.x0 * m.f0.im0 + m.x0 * m.f1.im1 + m.x0 * m.f2.im2, sense=pyo.maximize
    )
    return m
