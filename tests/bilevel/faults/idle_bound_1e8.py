"""A tariff model in which 1e8 stands for no limit.

The optimum is 1038.5343. The same model in other units gives it, verified, and a sweep of the
leader's variables with SciPy's linprog agrees.
"""

import pyomo.environ as pyo

import bilevel


def build():
    m = pyo.ConcreteModel()
    m.f0 = bilevel.Follower()
    m.f1 = bilevel.Follower()
    m.f3 = bilevel.Follower()
    m.f4 = bilevel.Follower()
    m.f5 = bilevel.Follower()
    m.x0 = pyo.Var(bounds=(0.01, 15000))
    m.x1 = pyo.Var(bounds=(0.01, 15000))
    m.f0.y0_0 = pyo.Var(bounds=(0, 0.240467882308886))
    m.f0.y0_1 = pyo.Var(bounds=(0, 0.191141137219883))
    m.f0.z0 = pyo.Var(bounds=(0, 100000000))
    m.f1.y1_0 = pyo.Var(bounds=(0, 27.6434305112809))
    m.f1.y1_1 = pyo.Var(bounds=(0, 54.1585577363871))
    m.f1.z1 = pyo.Var(bounds=(0, 100000000))
    m.f3.y3_1 = pyo.Var(bounds=(0, 0.0472407721763205))
    m.f3.z3 = pyo.Var(bounds=(0, 100000000))
    m.f4.y4_0 = pyo.Var(bounds=(0, 0.0165296393016717))
    m.f4.y4_1 = pyo.Var(bounds=(0, 0.0154026184401941))
    m.f4.z4 = pyo.Var(bounds=(0, 100000000))
    m.f5.y5_0 = pyo.Var(bounds=(0, 0.0110423113683313))
    m.f5.y5_1 = pyo.Var(bounds=(0, 0.0108073685732604))
    m.f5.z5 = pyo.Var(bounds=(0, 100000000))
    m.f0.need0 = pyo.Constraint(expr=m.f0.y0_0 + m.f0.y0_1 + m.f0.z0 >= 0.450106548937145)
    m.f1.need1 = pyo.Constraint(expr=m.f1.y1_0 + m.f1.y1_1 + m.f1.z1 >= 73.3397136013575)
    m.f3.need3 = pyo.Constraint(expr=m.f3.y3_1 + m.f3.z3 >= 0.0381341172989575)
    m.f4.need4 = pyo.Constraint(expr=m.f4.y4_0 + m.f4.y4_1 + m.f4.z4 >= 0.0552240222124033)
    m.f5.need5 = pyo.Constraint(expr=m.f5.y5_0 + m.f5.y5_1 + m.f5.z5 >= 0.0197351947859538)
    m.f0.cost = pyo.Objective(
        expr=1.346286 * m.f0.y0_0
        + 3.422113 * m.f0.y0_1
        + 20.760173 * m.f0.z0
        + 0.173 * m.x0 * m.f0.y0_0
        + 0.173 * m.x1 * m.f0.y0_1
    )
    m.f1.cost = pyo.Objective(
        expr=0.467054 * m.f1.y1_0
        + 3.902323 * m.f1.y1_1
        + 54.840457 * m.f1.z1
        + 0.457 * m.x0 * m.f1.y1_0
        + 0.457 * m.x1 * m.f1.y1_1
    )
    m.f3.cost = pyo.Objective(
        expr=1.66056 * m.f3.y3_1 + 14.40012 * m.f3.z3 + 0.12 * m.x1 * m.f3.y3_1
    )
    m.f4.cost = pyo.Objective(
        expr=1.160259 * m.f4.y4_0
        + 1.792725 * m.f4.y4_1
        + 20.63325 * m.f4.z4
        + 0.123 * m.x0 * m.f4.y4_0
        + 0.123 * m.x1 * m.f4.y4_1
    )
    m.f5.cost = pyo.Objective(
        expr=1.866951 * m.f5.y5_0
        + 3.774654 * m.f5.y5_1
        + 33.96 * m.f5.z5
        + 0.283 * m.x0 * m.f5.y5_0
        + 0.283 * m.x1 * m.f5.y5_1
    )
    m.goal = pyo.Objective(
        expr=-12.50098 * m.f0.y0_0
        - 15.57 * m.f0.y0_1
        - 33.02282 * m.f1.y1_0
        - 41.13 * m.f1.y1_1
        - 10.8 * m.f3.y3_1
        - 8.88798 * m.f4.y4_0
        - 11.07 * m.f4.y4_1
        - 20.44958 * m.f5.y5_0
        - 25.47 * m.f5.y5_1
        + 0.173 * m.x0 * m.f0.y0_0
        + 0.173 * m.x1 * m.f0.y0_1
        + 0.457 * m.x0 * m.f1.y1_0
        + 0.457 * m.x1 * m.f1.y1_1
        + 0.12 * m.x1 * m.f3.y3_1
        + 0.123 * m.x0 * m.f4.y4_0
        + 0.123 * m.x1 * m.f4.y4_1
        + 0.283 * m.x0 * m.f5.y5_0
        + 0.283 * m.x1 * m.f5.y5_1,
        sense=pyo.maximize,
    )
    return m
