"""One LP clears a normal scenario and six hours of a rare one, where the leader asks 40.001
against a rival's 40.

The optimum is -10.5. By hand: x = 10.5, subsidy = 5, and the plant never sells.
"""

import pyomo.environ as pyo

import bilevel


def build(w=1e-4, d=0.001, n=6):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(10.5, 100))
    m.subsidy = pyo.Var(bounds=(0, 10))
    f = m.f = bilevel.Follower()
    T = range(n)
    f.own = pyo.Var(T, bounds=(0, None))
    f.rival = pyo.Var(T, bounds=(0, 300))
    f.shed = pyo.Var(T, bounds=(0, None))
    f.offer = pyo.Constraint(T, rule=lambda f, t: f.own[t] <= m.x)
    f.balance = pyo.Constraint(T, rule=lambda f, t: f.own[t] + f.rival[t] + f.shed[t] == 200.5 + t)
    f.a = pyo.Var(bounds=(0, 500))
    f.s = pyo.Var(bounds=(0, None))
    f.normal = pyo.Constraint(expr=f.a + f.s == 250.5)
    f.ramp = pyo.Constraint(T, rule=lambda f, t: f.rival[t] - f.a <= 100)
    rare = sum((40.0 + d) * f.own[t] + 40.0 * f.rival[t] + 15000 * f.shed[t] for t in T)
    f.cost = pyo.Objective(expr=w * rare + (1 - w) * (40 * f.a + 15000 * f.s))
    g = m.g = bilevel.Follower()
    g.take = pyo.Var(bounds=(0, 10))
    g.cost = pyo.Objective(expr=(5 - m.subsidy) * g.take)
    m.need = pyo.Constraint(expr=g.take >= 1)
    m.goal = pyo.Objective(
        expr=sum(10 * f.own[t] for t in T) - m.x + 5 - m.subsidy, sense=pyo.maximize
    )
    return m
