"""Small models shared by the core's tests."""

import numpy as np
import pyomo.environ as pyo

import bilevel


def market():
    """The producer of the README: 20 MW at a price of 1000."""
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 100))
    m.market = f = bilevel.Follower()
    f.own = pyo.Var(bounds=(0, None))
    f.rival = pyo.Var(bounds=(0, 80))
    f.shed = pyo.Var(bounds=(0, 100))
    f.offered = pyo.Constraint(expr=f.own <= m.offer)
    f.balance = pyo.Constraint(expr=f.own + f.rival + f.shed == 100)
    f.cost = pyo.Objective(expr=50 * f.rival + 1000 * f.shed)
    m.price = bilevel.Dual(f.balance)
    m.profit = pyo.Objective(expr=m.price * f.own, sense=pyo.maximize)
    return m


def reservoir(seed, periods=4, rivals=3, link="budget"):
    """A producer with a limited stock offers into one market a period; `link` joins them."""
    rng = np.random.default_rng(seed)
    size, cost = rng.integers(10, 40, (periods, rivals)), rng.integers(5, 90, (periods, rivals))
    load = (rng.uniform(0.4, 0.95, periods) * size.sum(axis=1)).round()
    m, T, G = pyo.ConcreteModel(), range(periods), range(rivals)
    m.offer = pyo.Var(T, bounds=(0, 40))
    m.bid = pyo.Var(T, bounds=(0, 100))
    m.size = pyo.Var(bounds=(0, 4), domain=pyo.Integers if link == "integer" else pyo.Reals)
    m.market = f = bilevel.Follower()
    f.own = pyo.Var(T, bounds=(0, None))
    f.rival = pyo.Var(T, G, bounds=lambda _, t, g: (0, size[t, g]))
    f.offered = pyo.Constraint(T, rule=lambda f, t: f.own[t] <= m.offer[t])
    f.balance = pyo.Constraint(T, rule=lambda f, t: f.own[t] + sum(f.rival[t, :]) == load[t])
    f.cost = pyo.Objective(
        expr=sum(m.bid[t] * f.own[t] + sum(cost[t, g] * f.rival[t, g] for g in G) for t in T)
    )
    m.price = bilevel.Dual(f.balance)
    m.stock = pyo.Constraint(expr=sum(f.own[:]) <= int(rng.integers(8, 16) * periods))
    charge = 0
    if link in ("integer", "shared"):
        f.built = pyo.Constraint(T, rule=lambda f, t: f.own[t] <= 7 * m.size)
        charge = 60 * periods * m.size
    elif link == "commitment":
        m.on = pyo.Var(T, domain=pyo.Binary)
        m.start = pyo.Var(T, bounds=(0, 1))
        m.most = pyo.Constraint(T, rule=lambda m, t: f.own[t] <= 40 * m.on[t])
        m.starts = pyo.Constraint(T, rule=lambda m, t: m.start[t] >= m.on[t] - m.on[max(t - 1, 0)])
        m.few = pyo.Constraint(expr=2 * sum(m.on[:]) <= periods + 1)
        charge = 150 * sum(m.start[:])
    elif link == "sos":
        m.window = pyo.SOSConstraint(var=m.offer, sos=2)
    elif link == "equality":  # no block meets this alone, so the master starts infeasible
        m.contract = pyo.Constraint(expr=sum(f.own[:]) == 7 * periods)
        m.dear = pyo.Constraint(expr=sum(m.price[:]) >= 25 * periods)
    m.profit = pyo.Objective(
        expr=sum(m.price[t] * f.own[t] for t in T) - charge, sense=pyo.maximize
    )
    return m
