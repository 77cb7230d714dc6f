"""A producer that offers a price on a congested DC network, and is paid its nodal price.

Three buses form a triangle of equal lines. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

BUSES = ["north", "east", "south"]
LINES = {("north", "east"): 200, ("east", "south"): 200, ("north", "south"): 80}  # MW
SUSCEPTANCE = 10
LOAD = {"north": 0, "east": 0, "south": 180}  # MW
RIVALS = {"north": (20, 300), "south": (90, 200)}  # EUR/MWh, MW
OWN_BUS, OWN_COST, OWN_CAPACITY = "east", 30, 150


def build():
    m = pyo.ConcreteModel()
    m.offer = pyo.Var(bounds=(0, 150))

    m.market = market = bilevel.Follower()
    market.own = pyo.Var(bounds=(0, OWN_CAPACITY))
    market.rival = pyo.Var(list(RIVALS), bounds=lambda _, bus: (0, RIVALS[bus][1]))
    market.angle = pyo.Var(BUSES)
    market.angle["north"].fix(0)
    flow = {(a, b): SUSCEPTANCE * (market.angle[a] - market.angle[b]) for a, b in LINES}

    @market.Constraint(list(LINES))
    def rating(_, a, b):
        return -LINES[a, b], flow[a, b], LINES[a, b]

    @market.Constraint(BUSES)
    def balance(_, bus):
        supply = market.own if bus == OWN_BUS else market.rival[bus]
        imports = sum(f * ((b == bus) - (a == bus)) for (a, b), f in flow.items())
        return supply + imports == LOAD[bus]

    rivals_cost = sum(cost * market.rival[bus] for bus, (cost, _) in RIVALS.items())
    market.cost = pyo.Objective(expr=m.offer * market.own + rivals_cost)

    m.price = bilevel.Dual(market.balance)
    m.profit = pyo.Objective(expr=(m.price[OWN_BUS] - OWN_COST) * market.own, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    print(f"offer {model.offer.value:.2f} EUR/MWh, cleared {model.market.own.value:.1f} MW")
    for bus in BUSES:
        print(f"price in {bus}: {model.price[bus].value:.2f} EUR/MWh")
