"""Small games whose equilibria are known in closed form."""

import pyomo.environ as pyo

import bilevel

TWO = range(2)


def two_leaders(bounds, domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.firm, m.market = bilevel.Leader(TWO), bilevel.Follower()
    for i in TWO:
        m.firm[i].x = pyo.Var(bounds=bounds[i], domain=domain)
    return m, [m.firm[i].x for i in TWO], m.market


def maximising(m, profits):
    for firm, profit in zip(m.firm.values(), profits, strict=True):
        firm.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


def pang_fukushima(sign=-1, domain=pyo.Reals):
    """No equilibrium; with sign 1, only (0, 1)."""
    m, x, f = two_leaders([(0, 1)] * 2, domain)
    f.y = pyo.Var(bounds=(0, None))
    f.row = pyo.Constraint(expr=f.y >= 1 - x[0] - x[1])
    f.cost = pyo.Objective(expr=f.y)
    m.firm[0].cost = pyo.Objective(expr=x[0] / 2 + f.y)
    m.firm[1].cost = pyo.Objective(expr=-x[1] / 2 + sign * f.y)
    return m


def own_followers():
    m = pyo.ConcreteModel()
    m.a, m.b = a, b = bilevel.Leader(), bilevel.Leader()
    for leader in a, b:
        leader.x, leader.f = pyo.Var(bounds=(0, None)), bilevel.Follower()
        leader.f.y, leader.f.rows = pyo.Var(TWO, bounds=(0, None)), pyo.ConstraintList()
        leader.rows = pyo.ConstraintList()
    u, v, x, y = a.x, a.f.y, b.x, b.f.y
    a.cost = pyo.Objective(expr=v[0] - u + y[0] * v[1])
    b.cost = pyo.Objective(expr=y[0] - x + u * y[1])
    a.f.cost, b.f.cost = pyo.Objective(expr=v[1] - v[0]), pyo.Objective(expr=y[0] - y[1])
    for block, rows in (
        (a, [u + v[0] + v[1] <= 5]),
        (a.f, [2 * v[0] + v[1] <= u, v[0] - 2 * v[1] <= -u]),
        (b, [x + y[0] + y[1] <= 7, y[1] <= y[0]]),
        (b.f, [y[1] - y[0] <= 5 - x, y[1] - y[0] <= x - 3]),
    ):
        for row in rows:
            block.rows.add(row)
    return m


def cournot_line(limit):
    m, q, f = two_leaders([(0, 1000)] * 2)
    f.demand, f.flow = pyo.Var(TWO, bounds=(0, None)), pyo.Var(bounds=(-limit, limit))
    f.balance = pyo.Constraint(TWO, rule=lambda f, i: f.demand[i] + (1 - 2 * i) * f.flow == q[i])
    welfare = sum(100 * d - 0.05 * d**2 for d in f.demand.values())
    f.welfare = pyo.Objective(expr=welfare, sense=pyo.maximize)
    m.price = bilevel.Dual(f.balance)
    return maximising(m, [m.price[i] * q[i] for i in TWO])


def cournot_followers(m, profit):
    m.del_component(m.market)
    m.spot = bilevel.Follower(TWO)
    for i in TWO:
        m.spot[i].q = pyo.Var(bounds=(0, None))
    q = [m.spot[i].q for i in TWO]
    for i in TWO:
        m.spot[i].profit = pyo.Objective(expr=profit(i, q), sense=pyo.maximize)
    return q


def stackelberg():
    m, x, _ = two_leaders([(0, None)] * 2)
    q = cournot_followers(m, lambda i, q: (12 - sum(x) - sum(q)) * q[i])
    return maximising(m, [(12 - sum(x) - sum(q)) * x[i] for i in TWO])


def forward_sales():
    m, x, _ = two_leaders([(0, None)] * 2)
    q = cournot_followers(m, lambda i, q: (13 - sum(q)) * (q[i] - x[i]) - q[i])
    return maximising(m, [(12 - sum(q)) * q[i] for i in TWO])


def pool(pay_as_bid=False, cap=3, domain=pyo.Reals):
    m, offer, f = two_leaders([(1, cap), (2, cap)], domain)
    f.q = pyo.Var(TWO, bounds=(0, 6))
    f.balance = pyo.Constraint(expr=f.q[0] + f.q[1] == 10)
    f.cost = pyo.Objective(expr=sum(offer[i] * f.q[i] for i in TWO))
    m.price = bilevel.Dual(f.balance)
    return maximising(m, [((offer[i] if pay_as_bid else m.price) - 1 - i) * f.q[i] for i in TWO])


def withholding():
    m, offer, f = two_leaders([(0, 60)] * 2)
    f.q, f.rival = pyo.Var(TWO, bounds=(0, None)), pyo.Var(bounds=(0, 80))
    f.shed = pyo.Var(bounds=(0, 100))
    f.offered = pyo.Constraint(TWO, rule=lambda f, i: f.q[i] <= offer[i])
    f.balance = pyo.Constraint(expr=f.q[0] + f.q[1] + f.rival + f.shed == 100)
    f.cost = pyo.Objective(expr=50 * f.rival + 1000 * f.shed)
    m.price = bilevel.Dual(f.balance)
    return maximising(m, [m.price * f.q[i] for i in TWO])
