"""Pessimistic offers beside optimistic ones, each cleared again by HiGHS through Pyomo alone.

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    shared = parser.parse_args().shared
    sys.path.insert(0, str(shared / "markets"))
    offers = import_module("models").offers
    sizes = ("case24", 1), ("case73", 1), ("case118", 1), ("case24", 24)
    models = {f"{case}, {hours} h": offers(case, hours, seed=1) for case, hours in sizes}
    print("model | optimistic | cleared | CPU s | pessimistic | cleared | CPU s | status")
    for name, model in (models | {"storage": storage(shared)}).items():
        cells = [name]
        for pessimistic in False, True:
            started = time.process_time()
            result = bilevel.solve(model, pessimistic=pessimistic)
            seconds = time.process_time() - started
            cells += [f"{result.objective:,.2f}", f"{cleared(model):,.2f}", f"{seconds:.1f}"]
        print(*cells, result.status, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
