"""First bids for a market with depth, where the solver is slow to find whole lots by itself."""

from __future__ import annotations

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import pyomo.core as pyo

import bilevel
from ess_market._activation.statistics import Statistics
from ess_market._case.case import Case
from ess_market._case.rules import lot_mw
from ess_market._model.build import build, ladders, outcomes
from ess_market._model.clearing import declare_clearing
from ess_market._model.plain_lp import solve_lp

START_GAP = 0.05


def start_without_depth(
    model: pyo.ConcreteModel, case: Case, statistics: Statistics, options: dict[str, Any]
) -> dict[str, Any]:
    """Load a price taker's bids, which can be delivered at any depth, and their clearing.

    Return the options for the time that is left.
    """
    trading = replace(case.trading, lot_mw=lot_mw(case), limit_orders=False)
    flat = build(replace(case, prices=replace(case.prices, depth=0), trading=trading), statistics)
    limit = options.get("time_limit")
    first = bilevel.solve(
        flat, rel_gap=START_GAP, time_limit=limit and limit / 2, threads=options.get("threads")
    )
    if first.interrupted:
        raise KeyboardInterrupt
    options = options | {"time_limit": limit and max(limit - first.seconds, 0.0)}
    if first.objective is None:
        return options
    _copy(flat.bids, model.bids)
    bids = {x.local_name: x.extract_values() for x in model.bids.component_objects(pyo.Var)}
    given = SimpleNamespace(**bids, limit=model.bids.limit)
    for outcome, scenario in outcomes(model, case):
        cleared = pyo.ConcreteModel()
        declare_clearing(cleared, scenario, given, *ladders(case, statistics))
        solve_lp(cleared)
        _copy(cleared, outcome.market)
    return options | {"warmstart": True}


def _copy(source: pyo.Block, target: pyo.Block) -> None:
    """What the source lacks, such as limit orders, is 0."""
    for x in target.component_objects(pyo.Var):
        values = source.component(x.local_name).extract_values()
        for index, variable in x.items():
            if not variable.fixed:
                variable.set_value(values.get(index) or 0, skip_validation=True)
