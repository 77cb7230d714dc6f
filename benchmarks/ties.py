"""Pessimistic offers beside optimistic ones, each cleared again by HiGHS through Pyomo alone;
and the search for an equilibrium of three firms.

python -m benchmarks.ties [--shared FOLDER]
"""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import pyomo.environ as pyo

import bilevel
from benchmarks.models import storage


def cleared(model: Any) -> float:
    """What the loaded decision earns, however this solver breaks the ties of `model.market`."""
    model = model.clone()
    for variable in model.component_data_objects(pyo.Var):
        variable.fixed |= not variable.name.startswith("market.")
    lp = pyo.ConcreteModel()
    lp.rows = pyo.ConstraintList()
    rows = model.market.component_data_objects(pyo.Constraint, active=True)
    copies = pyo.ComponentMap((row, lp.rows.add(row.expr)) for row in rows)
    lp.cost = pyo.Objective(expr=model.market.cost.expr)
    lp.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    pyo.SolverFactory("appsi_highs").solve(lp)
    for price in model.component_objects(pyo.Var):
        if isinstance(price, bilevel.Dual):
            for index, variable in price.items():
                variable.value = lp.dual[copies[price._row(index)]]
    return float(pyo.value(model.profit))


def oligopoly(markets: Any, case: str, firms: int = 3, seed: int = 0) -> Any:
    """Price offers for one hour on a network. `markets` is the shared folder's module."""
    network, m, owners = markets.network(case), pyo.ConcreteModel(), list[list[int]]()
    m.firm = bilevel.Leader(range(firms))
    for firm in m.firm.values():
        owners.append(markets.firm(network, seed, taken=[g for own in owners for g in own]))
        markets.offer_curves(firm, network, owners[-1], range(1))
    offers = {key: firm.offer[key] for firm in m.firm.values() for key in firm.offer}
    m.market = f = bilevel.Follower()
    markets.dc_market(
        f, network, markets.peak_day(1), lambda *key: offers.get(key, network.cost[key[:2]])
    )
    m.price = bilevel.Dual(f.balance)

    def profit(g: int, k: int, t: int) -> Any:
        return (m.price[network.units[g][0], t] - network.cost[g, k]) * f.p[g, k, t]

    for firm in m.firm.values():
        total = sum(profit(*key) for key in firm.offer)
        firm.profit = pyo.Objective(expr=total, sense=pyo.maximize)
    return m


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    shared = parser.parse_args().shared
    sys.path.insert(0, str(shared / "markets"))
    markets = import_module("models")
    sizes = ("case24", 1), ("case73", 1), ("case118", 1), ("case24", 24)
    models = {f"{case}, {hours} h": markets.offers(case, hours, seed=1) for case, hours in sizes}
    print("model | optimistic | cleared | CPU s | pessimistic | cleared | CPU s | status")
    for name, model in (models | {"storage": storage(shared)}).items():
        cells = [name]
        for pessimistic in False, True:
            started = time.process_time()
            result = bilevel.solve(model, pessimistic=pessimistic)
            seconds = time.process_time() - started
            cells += [f"{result.objective:,.2f}", f"{cleared(model):,.2f}", f"{seconds:.1f}"]
        print(*cells, result.status, sep=" | ", flush=True)
    for case in "case24", "case118":
        model, started = oligopoly(markets, case), time.process_time()
        game = bilevel.equilibrium(model)
        print(f"\nthree firms on {case}, {time.process_time() - started:.1f} CPU s\n{game}")


if __name__ == "__main__":
    main()
