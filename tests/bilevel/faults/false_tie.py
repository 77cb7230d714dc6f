"""In a scenario of probability 1e-5 the leader's plant asks 50 against a rival's 40.

The optimum is 5. By hand: the rival is cheaper and has enough capacity.
"""

import pyomo.environ as pyo

import bilevel


def build(w=1e-05, d=10, n=1):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100))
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
    m.goal = pyo.Objective(expr=sum(10 * f.own[t] for t in T) - m.x + 5, sense=pyo.maximize)
    return m
