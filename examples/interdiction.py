"""Which lines, taken out together, leave the least power deliverable to a city?

The leader's decisions are binary, so strong duality gives an exact MILP. The data are synthetic.
"""

import pyomo.environ as pyo

import bilevel

LINES = {  # capacity in MW, and the effort to take the line out
    ("plant", "a"): (90, 4),
    ("plant", "b"): (70, 3),
    ("plant", "c"): (40, 2),
    ("a", "b"): (30, 1),
    ("a", "d"): (60, 2),
    ("b", "d"): (25, 1),
    ("b", "e"): (65, 3),
    ("c", "e"): (45, 2),
    ("d", "city"): (100, 5),
    ("e", "city"): (95, 4),
    ("e", "d"): (20, 1),
}
BUDGET = 4


def build():
    m = pyo.ConcreteModel()
    m.out = pyo.Var(list(LINES), domain=pyo.Binary)
    effort = sum(effort * m.out[line] for line, (_, effort) in LINES.items())
    m.budget = pyo.Constraint(expr=effort <= BUDGET)

    m.grid = grid = bilevel.Follower()
    grid.flow = pyo.Var(list(LINES), bounds=(0, None))

    def net_inflow(node):
        return sum(
            grid.flow[a, b] * ((b == node) - (a == node)) for a, b in LINES if node in (a, b)
        )

    @grid.Constraint(list(LINES))
    def capacity(_, a, b):
        return grid.flow[a, b] <= LINES[a, b][0] * (1 - m.out[a, b])

    grid.balance = pyo.Constraint(list("abcde"), rule=lambda _, node: net_inflow(node) == 0)
    grid.delivered = pyo.Objective(expr=net_inflow("city"), sense=pyo.maximize)

    m.delivered = pyo.Objective(expr=net_inflow("city"))
    return m


if __name__ == "__main__":
    model = build()
    result = bilevel.solve(model, method="strong-duality")
    print(result)
    print("lines out:", ", ".join(f"{a}-{b}" for a, b in LINES if model.out[a, b].value > 0.5))
