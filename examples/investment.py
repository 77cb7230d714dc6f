"""An investor that builds whole units, knowing that they lower the price in every scenario.

Each scenario's market is a follower of its own. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

UNIT_MW, MOST_UNITS = 40, 5
YEARLY_COST = {"wind": 4_400_000, "gas": 2_000_000}  # EUR a unit
RUNNING_COST = {"wind": 0, "gas": 55}  # EUR/MWh
RIVALS = {"nuclear": (10, 200), "coal": (60, 150), "oil": (140, 100), "shed": (500, 1000)}
SCENARIOS = {  # hours a year, load in MW, wind's availability
    "windy night": (3000, 290, 0.7),
    "usual day": (5000, 425, 0.3),
    "calm peak": (760, 535, 0.1),
}


def build():
    m = pyo.ConcreteModel()
    m.units = pyo.Var(list(YEARLY_COST), domain=pyo.Integers, bounds=(0, MOST_UNITS))

    def clearing(market, scenario):
        _, load, wind = SCENARIOS[scenario]
        market.own = pyo.Var(list(RUNNING_COST), bounds=(0, None))
        market.rival = pyo.Var(list(RIVALS), bounds=lambda _, name: (0, RIVALS[name][1]))

        @market.Constraint(list(RUNNING_COST))
        def built(_, kind):
            return market.own[kind] <= (wind if kind == "wind" else 1) * UNIT_MW * m.units[kind]

        supply = sum(market.own.values()) + sum(market.rival.values())
        market.balance = pyo.Constraint(expr=supply == load)
        market.cost = pyo.Objective(
            expr=sum(cost * market.own[kind] for kind, cost in RUNNING_COST.items())
            + sum(cost * market.rival[name] for name, (cost, _) in RIVALS.items())
        )

    m.market = bilevel.Follower(list(SCENARIOS), rule=clearing)
    m.price = bilevel.Dual(m.market[:].balance)
    margin = sum(
        hours * (m.price[scenario] - cost) * m.market[scenario].own[kind]
        for scenario, (hours, _, _) in SCENARIOS.items()
        for kind, cost in RUNNING_COST.items()
    )
    investment = sum(cost * m.units[kind] for kind, cost in YEARLY_COST.items())
    m.profit = pyo.Objective(expr=margin - investment, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    for kind, units in model.units.items():
        print(f"{kind}: {units.value:.0f} units")
    for scenario, price in model.price.items():
        print(f"{scenario}: {price.value:.2f} EUR/MWh")
