"""A model with a kept product, in which 1e9 stands for no limit on shedding.

The optimum is 474732.58. The same model without those bounds gives it, verified.
"""

import pyomo.environ as pyo

import bilevel


def build():
    m = pyo.ConcreteModel()
    m.f = bilevel.Follower()
    m.x0 = pyo.Var(bounds=(0, 224.56))
    m.hedge = pyo.Var(bounds=(0, 21.18))
    m.f.own0 = pyo.Var(bounds=(0, 224.56))
    m.f.g0_0 = pyo.Var(bounds=(0, 35.26))
    m.f.g0_1 = pyo.Var(bounds=(0, 34.01))
    m.f.g0_2 = pyo.Var(bounds=(0, 337.77))
    m.f.g0_3 = pyo.Var(bounds=(0, 310.64))
    m.f.g0_4 = pyo.Var(bounds=(0, 125.2))
    m.f.g0_5 = pyo.Var(bounds=(0, 69.39))
    m.f.g0_6 = pyo.Var(bounds=(0, 65.59))
    m.f.shed0 = pyo.Var(bounds=(0, 1000000000))
    m.f.own1 = pyo.Var(bounds=(0, 224.56))
    m.f.g1_0 = pyo.Var(bounds=(0, 35.26))
    m.f.g1_1 = pyo.Var(bounds=(0, 34.01))
    m.f.g1_2 = pyo.Var(bounds=(0, 337.77))
    m.f.g1_3 = pyo.Var(bounds=(0, 310.64))
    m.f.g1_4 = pyo.Var(bounds=(0, 125.2))
    m.f.g1_5 = pyo.Var(bounds=(0, 69.39))
    m.f.g1_6 = pyo.Var(bounds=(0, 65.59))
    m.f.shed1 = pyo.Var(bounds=(0, 1000000000))
    m.f.off0 = pyo.Constraint(expr=m.f.own0 - m.x0 <= 0)
    m.f.bal0 = pyo.Constraint(
        expr=m.f.own0
        + m.f.g0_0
        + m.f.g0_1
        + m.f.g0_2
        + m.f.g0_3
        + m.f.g0_4
        + m.f.g0_5
        + m.f.g0_6
        + m.f.shed0
        == 842.4263900000001
    )
    m.f.off1 = pyo.Constraint(expr=m.f.own1 - m.x0 <= 0)
    m.f.bal1 = pyo.Constraint(
        expr=m.f.own1
        + m.f.g1_0
        + m.f.g1_1
        + m.f.g1_2
        + m.f.g1_3
        + m.f.g1_4
        + m.f.g1_5
        + m.f.g1_6
        + m.f.shed1
        == 547.699386
    )
    m.pi0 = bilevel.Dual(m.f.bal0)
    m.pi0.bounds = (0, 3000)
    m.pi1 = bilevel.Dual(m.f.bal1)
    m.pi1.bounds = (0, 3000)
    m.f.cost = pyo.Objective(
        expr=0.01 * m.f.g0_0
        + 0.011 * m.f.g0_1
        + 0.012 * m.f.g0_2
        + 2759.43 * m.f.g0_3
        + 17.89 * m.f.g0_4
        + 0.013 * m.f.g0_5
        + 63.06 * m.f.g0_6
        + 3000 * m.f.shed0
        + 0.01 * m.f.g1_0
        + 0.011 * m.f.g1_1
        + 0.012 * m.f.g1_2
        + 2759.43 * m.f.g1_3
        + 17.89 * m.f.g1_4
        + 0.013 * m.f.g1_5
        + 63.06 * m.f.g1_6
        + 3000 * m.f.shed1
    )
    m.goal = pyo.Objective(
        expr=-24.94 * m.f.own0
        + 150.54 * m.hedge
        - 24.94 * m.f.own1
        + m.pi0 * m.f.own0
        - m.pi0 * m.hedge
        + m.pi1 * m.f.own1
        - m.pi1 * m.hedge,
        sense=pyo.maximize,
    )
    return m
