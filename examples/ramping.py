"""A producer that withholds capacity from a market in which a rival ramps slowly.

Ramp limits tie the periods together, so the clearing is one LP. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

LOAD = [100, 170, 210, 130]  # MW
HOURS = range(len(LOAD))
OWN_COST, OWN_CAPACITY = 35, 80  # EUR/MWh, MW
BASE_COST, BASE_CAPACITY, BASE_RAMP, BASE_START = 20, 190, 30, 90
PEAK_COST = 110


def build():
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(HOURS, bounds=(0, OWN_CAPACITY))

    m.market = market = bilevel.Follower()
    market.own = pyo.Var(HOURS, bounds=(0, None))
    market.base = pyo.Var(HOURS, bounds=(0, BASE_CAPACITY))
    market.peak = pyo.Var(HOURS, bounds=(0, None))

    @market.Constraint(HOURS)
    def offered(_, t):
        return market.own[t] <= m.offer[t]

    @market.Constraint(HOURS)
    def ramp(_, t):
        return -BASE_RAMP, market.base[t] - (market.base[t - 1] if t else BASE_START), BASE_RAMP

    @market.Constraint(HOURS)
    def balance(_, t):
        return market.own[t] + market.base[t] + market.peak[t] == LOAD[t]

    costs = [(OWN_COST, market.own), (BASE_COST, market.base), (PEAK_COST, market.peak)]
    market.cost = pyo.Objective(expr=sum(c * output[t] for c, output in costs for t in HOURS))

    m.price = bilevel.Dual(market.balance)
    margin = sum((m.price[t] - OWN_COST) * market.own[t] for t in HOURS)
    m.profit = pyo.Objective(expr=margin, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    for t in HOURS:
        sold, price = model.market.own[t].value, model.price[t].value
        print(f"hour {t}: sells {sold:.1f} MW at {price:.2f} EUR/MWh")
