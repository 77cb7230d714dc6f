"""Two storage owners that choose how much to buy and sell in each period of one market.

Each would rather hold back than spoil the prices, and fears that the other will not. The data
are synthetic.
"""

import pyomo.environ as pyo

import bilevel

LOAD = [130, 170, 345, 390]  # MW, in periods of an hour
PLANTS = {"base": (20, 200), "middle": (45, 100), "peak": (90, 70), "reserve": (150, 200)}
OWNERS = {"large": (40, 60), "small": (25, 30)}  # MW, MWh
EFFICIENCY = 0.9  # of charging
PERIODS = range(len(LOAD))


def declare_owner(owner, name):
    power, energy = OWNERS[name]
    owner.buy, owner.sell = pyo.Var(PERIODS, bounds=(0, power)), pyo.Var(PERIODS, bounds=(0, power))
    owner.stock = pyo.Var(PERIODS, bounds=(0, energy))

    @owner.Constraint(PERIODS)
    def carried(_, t):
        before = owner.stock[t - 1] if t else 0
        return owner.stock[t] == before + EFFICIENCY * owner.buy[t] - owner.sell[t]


def build():
    m = pyo.ConcreteModel()
    m.owner = bilevel.Leader(list(OWNERS), rule=declare_owner)

    m.market = market = bilevel.Follower()
    market.output = pyo.Var(list(PLANTS), PERIODS, bounds=lambda _, g, t: (0, PLANTS[g][1]))

    @market.Constraint(PERIODS)
    def balance(_, t):
        stored = sum(owner.buy[t] - owner.sell[t] for owner in m.owner.values())
        return sum(market.output[:, t]) == LOAD[t] + stored

    market.cost = pyo.Objective(expr=sum(PLANTS[g][0] * p for (g, _), p in market.output.items()))

    m.price = bilevel.Dual(market.balance)
    for owner in m.owner.values():
        profit = sum(m.price[t] * (owner.sell[t] - owner.buy[t]) for t in PERIODS)
        owner.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.equilibrium(model)
    print(result)
    for t in PERIODS:
        sales = (f"{k} {o.sell[t].value - o.buy[t].value:6.1f}" for k, o in model.owner.items())
        print(f"period {t}: price {model.price[t].value:6.2f}, MW sold by", ", ".join(sales))
