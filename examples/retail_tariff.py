"""A retailer that sets a time-of-use tariff for consumers who can shift their demand.

Its revenue is its own price times the followers' quantities. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

WHOLESALE = {"night": 40, "day": 75, "evening": 160}  # EUR/MWh
PERIODS = list(WHOLESALE)
LOWEST, HIGHEST, MEAN_CAP = 50, 220, 130  # the regulator's limits on the tariff
CONSUMERS = {  # MWh needed, each period's least and most MWh, and its discomfort in EUR/MWh
    "homes": (30, (4, 18), {"night": 45, "day": 20, "evening": 0}),
    "depot": (24, (0, 15), {"night": 0, "day": 30, "evening": 10}),
}


def build():
    m = pyo.ConcreteModel()
    m.tariff = pyo.Var(PERIODS, bounds=(LOWEST, HIGHEST))
    m.mean_cap = pyo.Constraint(expr=sum(m.tariff.values()) <= MEAN_CAP * len(PERIODS))

    def plan(consumer, name):
        need, limits, discomfort = CONSUMERS[name]
        consumer.use = pyo.Var(PERIODS, bounds=limits)
        consumer.served = pyo.Constraint(expr=sum(consumer.use.values()) == need)
        consumer.cost = pyo.Objective(
            expr=sum((m.tariff[t] + discomfort[t]) * consumer.use[t] for t in PERIODS)
        )

    m.consumer = bilevel.Follower(list(CONSUMERS), rule=plan)
    margin = sum(
        (m.tariff[t] - WHOLESALE[t]) * m.consumer[name].use[t]
        for name in CONSUMERS
        for t in PERIODS
    )
    m.profit = pyo.Objective(expr=margin, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    for t in PERIODS:
        use = sum(consumer.use[t].value for consumer in model.consumer.values())
        print(f"{t}: {model.tariff[t].value:.2f} EUR/MWh, {use:.1f} MWh")
    # The optimum leaves consumers indifferent, and assumes that they then oblige.
    print(f"profit if ties go against the retailer: {bilevel.ties(model).worst:.2f} EUR")
