"""A model with a kept product, in W, with the follower's objective times a probability.

The optimum is 35345.62. The same model in MW and EUR/MWh gives it, verified.
"""

import pyomo.environ as pyo

import bilevel


def build():
    m = pyo.ConcreteModel()
    m.f = bilevel.Follower()
    m.x0 = pyo.Var(bounds=(0, 148910000))
    m.hedge = pyo.Var(bounds=(0, 60120000))
    m.f.own0 = pyo.Var(bounds=(0, 148910000))
    m.f.g0_0 = pyo.Var(bounds=(0, 101040000))
    m.f.g0_1 = pyo.Var(bounds=(0, 204080000))
    m.f.g0_2 = pyo.Var(bounds=(0, 313730000))
    m.f.g0_3 = pyo.Var(bounds=(0, 241530000))
    m.f.g0_4 = pyo.Var(bounds=(0, 244890000))
    m.f.g0_5 = pyo.Var(bounds=(0, 178100000))
    m.f.g0_6 = pyo.Var(bounds=(0, 105260000))
    m.f.shed0 = pyo.Var(bounds=(0, None))
    m.f.own1 = pyo.Var(bounds=(0, 148910000))
    m.f.g1_0 = pyo.Var(bounds=(0, 101040000))
    m.f.g1_1 = pyo.Var(bounds=(0, 204080000))
    m.f.g1_2 = pyo.Var(bounds=(0, 313730000))
    m.f.g1_3 = pyo.Var(bounds=(0, 241530000))
    m.f.g1_4 = pyo.Var(bounds=(0, 244890000))
    m.f.g1_5 = pyo.Var(bounds=(0, 178100000))
    m.f.g1_6 = pyo.Var(bounds=(0, 105260000))
    m.f.shed1 = pyo.Var(bounds=(0, None))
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
        == 1358774455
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
        == 1290314995.9999998
    )
    m.pi0 = bilevel.Dual(m.f.bal0)
    m.pi0.bounds = (0, 1.935e-07)
    m.pi1 = bilevel.Dual(m.f.bal1)
    m.pi1.bounds = (0, 1.5e-09)
    m.f.cost = pyo.Objective(
        expr=1.2900000000000003e-13 * m.f.g0_0
        + 1.4189999999999998e-13 * m.f.g0_1
        + 2.2122468e-08 * m.f.g0_2
        + 1.548e-13 * m.f.g0_3
        + 9.91365e-10 * m.f.g0_4
        + 2.3898153000000002e-08 * m.f.g0_5
        + 1.518846e-09 * m.f.g0_6
        + 1.935e-07 * m.f.shed0
        + 1e-15 * m.f.g1_0
        + 1.1e-15 * m.f.g1_1
        + 1.71492e-10 * m.f.g1_2
        + 1.2e-15 * m.f.g1_3
        + 7.685e-12 * m.f.g1_4
        + 1.8525700000000001e-10 * m.f.g1_5
        + 1.1774e-11 * m.f.g1_6
        + 1.5e-09 * m.f.shed1
    )
    m.goal = pyo.Objective(
        expr=-2.25105e-06 * m.f.own0
        + 8.804060000000002e-06 * m.hedge
        - 1.745e-08 * m.f.own1
        + 10000 * m.pi0 * m.f.own0
        - 10000 * m.pi0 * m.hedge
        + 10000 * m.pi1 * m.f.own1
        - 10000 * m.pi1 * m.hedge,
        sense=pyo.maximize,
    )
    return m
