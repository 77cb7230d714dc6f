"""Which two lines, taken out together, cost the operator most, once it has recommitted its units?

A unit is off, or runs between its least and greatest output, so the operator solves a MILP. With
that relaxed, an island could run a large unit at any level, and another attack would look worst.
The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

LOADS = {1: 0, 2: 40, 3: 90, 4: 60, 5: 110, 6: 50, 7: 70}  # MW
UNITS = {  # bus, least and greatest output in MW, cost of running, cost of a MWh
    "coal": (1, 90, 260, 900, 20),
    "gas": (3, 120, 170, 600, 45),
    "combined": (7, 100, 180, 500, 35),
    "peaker": (5, 10, 50, 200, 110),
}
LINES = {  # MW for a unit of angle, and capacity in MW
    (1, 2): (900, 150),
    (1, 4): (700, 140),
    (2, 3): (600, 110),
    (2, 4): (500, 80),
    (3, 5): (700, 110),
    (4, 5): (500, 90),
    (4, 6): (600, 100),
    (5, 6): (400, 70),
    (5, 7): (600, 100),
    (6, 7): (700, 100),
}
LOST_LOAD = 1000  # the cost of a MWh that is not served
ANGLE = 0.6  # the largest, in radians
ATTACKS = 2


def build():
    m = pyo.ConcreteModel()
    m.out = pyo.Var(list(LINES), domain=pyo.Binary)
    m.budget = pyo.Constraint(expr=sum(m.out.values()) <= ATTACKS)

    m.grid = grid = bilevel.Follower()
    grid.on = pyo.Var(list(UNITS), domain=pyo.Binary)
    grid.output = pyo.Var(list(UNITS), bounds=(0, None))
    grid.shed = pyo.Var(list(LOADS), bounds=lambda _, bus: (0, LOADS[bus]))
    grid.angle = pyo.Var(list(LOADS), bounds=(-ANGLE, ANGLE))
    grid.flow = pyo.Var(list(LINES))
    grid.limits = pyo.ConstraintList()
    for unit, (_, least, most, _, _) in UNITS.items():
        grid.limits.add(grid.output[unit] >= least * grid.on[unit])
        grid.limits.add(grid.output[unit] <= most * grid.on[unit])
    for (a, b), (susceptance, capacity) in LINES.items():
        flow, out = grid.flow[a, b], m.out[a, b]
        mismatch = flow - susceptance * (grid.angle[a] - grid.angle[b])
        for sign in 1, -1:  # a line that is out carries nothing, and leaves its angles free
            grid.limits.add(sign * flow <= capacity * (1 - out))
            grid.limits.add(sign * mismatch <= 2 * ANGLE * susceptance * out)

    @grid.Constraint(list(LOADS))
    def balance(_, bus):
        made = sum(grid.output[unit] for unit in UNITS if UNITS[unit][0] == bus)
        inflow = sum(grid.flow[a, b] * ((b == bus) - (a == bus)) for a, b in LINES if bus in (a, b))
        return made + inflow + grid.shed[bus] == LOADS[bus]

    running = sum(UNITS[u][3] * grid.on[u] + UNITS[u][4] * grid.output[u] for u in UNITS)
    grid.cost = pyo.Objective(expr=running + LOST_LOAD * sum(grid.shed.values()))

    m.harm = pyo.Objective(expr=grid.cost.expr, sense=pyo.maximize)
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model)
    print(result)
    print("lines out:", ", ".join(f"{a}-{b}" for a, b in LINES if model.out[a, b].value > 0.5))
    print("units on:", ", ".join(unit for unit in UNITS if model.grid.on[unit].value > 0.5))
    print(f"load shed: {sum(shed.value for shed in model.grid.shed.values()):.0f} MW")
