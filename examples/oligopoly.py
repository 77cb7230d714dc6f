"""Three producers that offer prices on a congested DC network, each paid its nodal price.

Three buses form a triangle of equal lines. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

BUSES = ["north", "east", "south"]
LINES = {("north", "east"): 200, ("east", "south"): 200, ("north", "south"): 70}  # MW
SUSCEPTANCE = 10
LOAD = {"north": 20, "east": 40, "south": 260}  # MW
FIRMS = {"hydro": ("north", 10, 200), "coal": ("east", 30, 120), "gas": ("south", 55, 100)}
PEAKER, OFFER_CAP = 120, 100  # EUR/MWh; every bus has a peaker, which offers its cost


def build():
    m = pyo.ConcreteModel()
    m.firm = bilevel.Leader(list(FIRMS))
    for name, (_, cost, _) in FIRMS.items():
        m.firm[name].offer = pyo.Var(bounds=(cost, OFFER_CAP))

    m.market = market = bilevel.Follower()
    market.sold = pyo.Var(list(FIRMS), bounds=lambda _, name: (0, FIRMS[name][2]))
    market.peaker = pyo.Var(BUSES, bounds=(0, None))
    market.angle = pyo.Var(BUSES)
    market.angle["north"].fix(0)
    flow = {(a, b): SUSCEPTANCE * (market.angle[a] - market.angle[b]) for a, b in LINES}

    @market.Constraint(list(LINES))
    def rating(_, a, b):
        return -LINES[a, b], flow[a, b], LINES[a, b]

    @market.Constraint(BUSES)
    def balance(_, bus):
        supply = sum(market.sold[name] for name in FIRMS if FIRMS[name][0] == bus)
        imports = sum(f * ((b == bus) - (a == bus)) for (a, b), f in flow.items())
        return supply + market.peaker[bus] + imports == LOAD[bus]

    offered = sum(m.firm[name].offer * market.sold[name] for name in FIRMS)
    market.cost = pyo.Objective(expr=offered + PEAKER * sum(market.peaker.values()))

    m.price = bilevel.Dual(market.balance)
    for name, (bus, cost, _) in FIRMS.items():
        profit = (m.price[bus] - cost) * market.sold[name]
        m.firm[name].profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.equilibrium(model)
    print(result)
    for name, (bus, _, _) in FIRMS.items():
        print(
            f"{name} offers {model.firm[name].offer.value:.2f} EUR/MWh and sells "
            f"{model.market.sold[name].value:.1f} MW at {model.price[bus].value:.2f}"
        )
