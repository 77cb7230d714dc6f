"""Small models whose answers are known."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

import bilevel


def market():
    """Offering 20 gives 20000, at a price that can be anywhere in [100, 1000]."""
    m = pyo.ConcreteModel(name="market")
    m.offer = pyo.Var(bounds=(0, 100))
    m.market = f = bilevel.Follower()
    capacity = {"own": None, "base": 40, "peak": 40, "shed": 100}
    f.g = pyo.Var(list(capacity), bounds=lambda _, i: (0, capacity[i]))
    f.offered = pyo.Constraint(expr=f.g["own"] <= m.offer)
    f.balance = pyo.Constraint(expr=sum(f.g.values()) == 100)
    f.cost = pyo.Objective(expr=50 * f.g["base"] + 100 * f.g["peak"] + 1000 * f.g["shed"])
    m.price = bilevel.Dual(f.balance)
    m.profit = pyo.Objective(expr=m.price * f.g["own"], sense=pyo.maximize)
    return m


def hours():
    """Three followers, with prices of 10, 20 and 30; the optimum is 120."""
    m = pyo.ConcreteModel()
    m.need = pyo.Var(bounds=(0, 2))

    def hour(b, t):
        b.y = pyo.Var()
        b.meet = pyo.Constraint(expr=b.y >= m.need)
        b.cost = pyo.Objective(expr=10 * t * b.y)

    m.hour = bilevel.Follower([1, 2, 3], rule=hour)
    m.price = bilevel.Dual(m.hour[:].meet)
    m.bill = pyo.Objective(expr=sum(m.price[t] * m.need for t in m.hour), sense=pyo.maximize)
    return m


def pineda_morales(slope=0.01, row_scale=1.0):
    """The optimum is 2 + 1 / slope, with a multiplier that is just as large."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 2))
    m.f = bilevel.Follower()
    m.f.y = pyo.Var(bounds=(0, None))
    m.f.row = pyo.Constraint(expr=row_scale * (m.x - slope * m.f.y) <= row_scale)
    m.f.cost = pyo.Objective(expr=m.f.y)
    m.goal = pyo.Objective(expr=m.x + m.f.y, sense=pyo.maximize)
    return m


VALUES, WEIGHTS = (9, 7, 6, 5, 4), (4, 3, 3, 2, 2)


def interdiction():
    """Removing the two best items leaves a knapsack that is worth 15."""
    m = pyo.ConcreteModel()
    items = range(len(VALUES))
    m.cut = pyo.Var(items, domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.cut.values()) <= 2)
    m.f = f = bilevel.Follower()
    f.take = pyo.Var(items, bounds=(0, None))
    f.there = pyo.Constraint(items, rule=lambda f, i: f.take[i] <= 1 - m.cut[i])
    f.room = pyo.Constraint(expr=sum(WEIGHTS[i] * f.take[i] for i in items) <= 8)
    worth = sum(VALUES[i] * f.take[i] for i in items)
    f.worth = pyo.Objective(expr=worth, sense=pyo.maximize)
    m.loss = pyo.Objective(expr=worth)
    return m


def dense(size, seed):
    """A follower with a full matrix of irregular numbers, and equalities that the leader moves."""
    rng = np.random.default_rng(seed)
    a, cost, gain = rng.normal(size=(size, 2 * size)), *rng.normal(size=(2, 2 * size))
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(size))
    m.f = f = bilevel.Follower()
    f.y = pyo.Var(range(2 * size), bounds=(0, 1))
    f.row = pyo.Constraint(
        range(size), rule=lambda f, i: sum(float(a[i, j]) * f.y[j] for j in f.y) == m.x[i]
    )
    f.cost = pyo.Objective(expr=sum(float(cost[j]) * f.y[j] for j in f.y))
    m.goal = pyo.Objective(expr=sum(float(gain[j]) * f.y[j] for j in f.y))
    return m


def storage(periods):
    from ess_market._activation.statistics import fit
    from ess_market._activation.synthetic import synthetic_activation
    from ess_market._case.case import Case, Reserve, reference_day
    from ess_market._model.build import build

    day = reference_day()
    day = replace(day, load_mw=day.load_mw[:periods], wind_mw=day.wind_mw[:periods])
    case = Case(timezone="UTC", day=day, reserve=Reserve(levels=2))
    return build(case, fit(case, synthetic_activation(days=60), warn=False))
