"""Read a solved model into a schedule's tables, and settle the prices that it leaves open."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyomo.core as pyo

from ess_market._case.case import Case, clock_minutes
from ess_market._case.rivals import Rivals, rivals
from ess_market._model.clearing import MODES, Ladder, Term, activation_bid, limit_orders
from ess_market._solve.tables import (
    ENERGY_COLUMNS,
    LEVEL_COLUMNS,
    MODE_NAMES,
    PERIOD_COLUMNS,
    PRODUCTS,
    LimitOrder,
)

Provider = tuple[str, str, float]
ACCEPTED_MW = 1e-5  # less than this is the solver's noise


def number(component: Term) -> float:
    # A variable that no row uses is never given a value.
    return round(pyo.value(component, exception=False) or 0.0, 9) + 0.0


def placed_orders(bids: pyo.Block) -> tuple[LimitOrder, ...]:
    return tuple(
        LimitOrder(t, MODE_NAMES[s], mw, price)
        for (s, k, t), price in limit_orders(bids).items()
        if (mw := number(bids.q[s, k, t])) > ACCEPTED_MW
    )


def tables(m: pyo.Block, case: Case, up: Ladder, down: Ladder) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A schedule's `periods`, still without the stored energy, and its `levels`.

    `m` holds the market of one price scenario, and `case` is that scenario's.
    """
    bids, others = m.model().bids, rivals(case)
    periods, levels = [], []
    for t, clock in enumerate(clock_minutes(case)):
        day = f"day {clock // 1440 + 1} " if clock >= 1440 else ""
        row: dict[str, Any] = {
            "start": f"{day}{clock % 1440 // 60:02d}:{clock % 60:02d}",
            "energy_price": number(m.energy_price[t]),
        }
        for product, (mode, quantity, price) in PRODUCTS.items():
            row[f"{product}_offer_mw"] = number(bids.component(quantity)[mode, t])
            row[f"{product}_bid"] = number(bids.component(price)[mode, t])
            row[f"{product}_mw"] = number(m.market.component(f"{quantity}_s")[mode, t])
        for mode, product in MODE_NAMES.items():
            row[f"{product}_mw"] = number(m.market.traded[mode, t])
        for direction, ladder in (("up", up), ("down", down)):
            providers = _providers(bids, case, others, direction, t)
            row[f"{direction}_price"], rungs = _balancing(m, case, providers, direction, ladder, t)
            levels += [(t, direction, k, *rung) for k, rung in enumerate(rungs, 1)]
        periods.append(row)
    for order in placed_orders(bids):
        periods[order.period][f"{order.product}_offer_mw"] += order.mw
    names = [name for name in PERIOD_COLUMNS if name not in ENERGY_COLUMNS]
    return (
        pd.DataFrame(periods, columns=names).rename_axis("period"),
        pd.DataFrame(levels, columns=LEVEL_COLUMNS),
    )


def stored_energy(m: pyo.Block) -> dict[str, np.ndarray]:
    """The remaining columns of `periods`."""
    hedged = np.array([number(e) for e in m.e_hedged.values()]).reshape(-1, len(m.e))
    return {
        "stored_mwh": np.array([number(e) for e in m.e.values()]),
        "expected_mwh": np.array([number(e) for e in m.e_mean.values()]),
        "lowest_mwh": hedged.min(axis=0),
        "highest_mwh": hedged.max(axis=0),
    }


def _providers(
    bids: pyo.Block, case: Case, others: Rivals, direction: str, t: int
) -> list[Provider]:
    """Who may balance, and the payment each asks per MWh. The unit's two modes come first."""
    sign = 1 if direction == "up" else -1
    offers = [("s", s, number(activation_bid(case, bids, sign, s, t))) for s in MODES]
    offers += [("g", g.name, g.cost[t]) for g in getattr(others, direction)]
    offers += [("w", name, 0.0) for name in others.wind_mw]
    if direction == "up":
        return offers + [("j", j.name, j.bid) for j in others.demands if j.up_cost is not None]
    return [(who, name, 0.0 - offer) for who, name, offer in offers]  # they pay for what they save


def _balancing(
    m: pyo.Block, case: Case, providers: list[Provider], direction: str, ladder: Ladder, t: int
) -> tuple[float, list[tuple[float, ...]]]:
    """The capacity price, and each level's volume, probability, price and the unit's share."""
    need, symbol = getattr(case.reserve, f"{direction}_mw"), direction[0]
    offers = np.array([offer for _, _, offer in providers])
    capacity_price = number(m.component(f"{direction}_price")[t]) if need else 0.0
    rungs: list[tuple[float, ...]] = []
    for k, volume, chance in zip(
        ladder.levels(t), ladder.volume[t], ladder.probability[t], strict=True
    ):
        called = np.array(
            [number(m.market.component(f"{symbol}a_{who}")[i, k, t]) for who, i, _ in providers]
        )
        accepted = offers[called > ACCEPTED_MW]
        price = float(accepted.max()) if accepted.size else 0.0
        weighted = pyo.value(m.component(f"weighted_{direction}_price")[k, t])
        if accepted.size and k == len(ladder.volume[t]) and volume >= need - ACCEPTED_MW:
            # The top level calls all capacity, so only the sum of the two prices is determined.
            # Its least price is the marginal offer; the capacity price takes the rest.
            capacity_price = round(capacity_price + weighted - chance * price, 9) + 0.0
        elif accepted.size and chance > 0:
            price = round(weighted / chance, 9) + 0.0
        rungs.append((volume, chance, price, called[0], called[1]))

    # A ladder of scenarios may stop short of the need. What is left is called in merit order.
    held = [number(m.market.component(f"{symbol}_{who}")[i, t]) for who, i, _ in providers]
    left = np.array(held) - called
    if volume < need - ACCEPTED_MW:
        for offer in np.unique(offers[left > ACCEPTED_MW].round(6)):
            step = np.where(offers.round(6) == offer, np.maximum(left, 0), 0)
            called, volume = called + step, volume + float(step.sum())
            rungs.append((volume, 0.0, float(offer), called[0], called[1]))
    return capacity_price, rungs
