"""A leader's row x <= 1e9 u.

The optimum is 367.5. By hand: u = 1 and x = 7.5 earn 8 * 75 - 7.5 - 225.
"""

import pyomo.environ as pyo

import bilevel


def build(M=1e9, q=7.5, n=8):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.u = pyo.Var(within=pyo.Binary)
    m.link = pyo.Constraint(expr=m.x <= M * m.u)
    f = m.f = bilevel.Follower()
    T = range(n)
    f.own = pyo.Var(T, bounds=(0, None))
    f.rival = pyo.Var(T, bounds=(0, 300))
    f.offer = pyo.Constraint(T, rule=lambda f, t: f.own[t] <= m.x)
    f.balance = pyo.Constraint(T, rule=lambda f, t: f.own[t] + f.rival[t] == q)
    f.cost = pyo.Objective(expr=sum(10.5 * f.own[t] + 31.2 * f.rival[t] for t in T))
    m.goal = pyo.Objective(
        expr=sum(10 * f.own[t] for t in T) - m.x - 30 * q * m.u, sense=pyo.maximize
    )
    return m
