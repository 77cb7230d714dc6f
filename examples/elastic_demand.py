"""A hydro producer sells a limited stock, against rivals' quadratic costs and elastic demand.

The market maximises welfare. The producer chooses what it offers in each period, and knows that
selling more lowers the price. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

# Consumers pay `highest - slope * MW`, in EUR/MWh.
DEMAND = {"night": (70, 0.20), "day": (120, 0.20), "evening": (190, 0.25)}
# A rival's cost is `a * MW + b * MW**2`, in EUR/h, up to its capacity.
RIVALS = {"coal": (20, 0.05, 220), "gas": (45, 0.12, 160)}
TURBINE, STOCK = 250, 420  # MW, MWh


def build():
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(list(DEMAND), bounds=(0, TURBINE))

    m.market = market = bilevel.Follower()
    market.hydro = pyo.Var(list(DEMAND), bounds=(0, None))
    market.rival = pyo.Var(list(RIVALS), list(DEMAND), bounds=lambda _, g, t: (0, RIVALS[g][2]))
    market.served = pyo.Var(list(DEMAND), bounds=(0, None))

    @market.Constraint(list(DEMAND))
    def offered(_, t):
        return market.hydro[t] <= m.offer[t]

    @market.Constraint(list(DEMAND))
    def balance(_, t):
        return market.hydro[t] + sum(market.rival[:, t]) - market.served[t] == 0

    value = sum(
        highest * market.served[t] - slope / 2 * market.served[t] ** 2
        for t, (highest, slope) in DEMAND.items()
    )
    cost = sum(RIVALS[g][0] * mw + RIVALS[g][1] * mw**2 for (g, _), mw in market.rival.items())
    market.net_cost = pyo.Objective(expr=cost - value)

    m.stock = pyo.Constraint(expr=sum(market.hydro.values()) <= STOCK)
    m.price = bilevel.Dual(market.balance)
    m.revenue = pyo.Objective(
        expr=sum(m.price[t] * market.hydro[t] for t in DEMAND), sense=pyo.maximize
    )
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    for t in DEMAND:
        sold, load = model.market.hydro[t].value, model.market.served[t].value
        print(f"{t}: sells {sold:.1f} of {load:.1f} MW at {model.price[t].value:.2f} EUR/MWh")
