"""Rules that make bids tradable: lots, a least size, a price tick and blocks of reserve."""

from __future__ import annotations

import math
from itertools import pairwise

import pyomo.core as pyo

from ess_market._case import rules
from ess_market._case.case import Case, has_prices
from ess_market._model.clearing import MODES, Term


def declare_trading(b: pyo.Block, case: Case) -> None:
    """Add the rules to the block of bids."""
    b.rules = pyo.ConstraintList()
    blocks = rules.reserve_blocks(case)
    sizes: list[Term] = list(b.p.values())
    # Against prices, the modes' reserve is one bid. Else each mode has its own, at its own price.
    for modes in [MODES] if has_prices(case) else [(s,) for s in MODES]:
        for offer in (b.u, b.d):
            for block in blocks:
                mw = [sum(offer[s, t] for s in modes) for t in block]
                sizes.append(mw[0])
                _hold_equal(b, mw)
    _declare_sizes(b, case, [*sizes, *b.q.values()])
    if not has_prices(case):
        prices = [
            [o[s, t] for t in ts] for o in (b.o, b.o_u, b.o_d) for s in MODES for ts in blocks
        ]
        for block_prices in prices:
            _hold_equal(b, block_prices)
        if tick := case.trading.tick:
            b.ticks = pyo.VarList(domain=pyo.Integers)
            for price, *_ in prices:
                ticks = b.ticks.add()
                ticks.bounds = math.ceil(price.lb / tick - 1e-7), math.floor(price.ub / tick + 1e-7)
                b.rules.add(price == tick * ticks)


def _hold_equal(b: pyo.Block, terms: list[Term]) -> None:
    for one, other in pairwise(terms):
        b.rules.add(one == other)


def _declare_sizes(b: pyo.Block, case: Case, sizes: list[Term]) -> None:
    lot, least = rules.lot_mw(case), case.trading.min_mw or 0.0
    most = case.unit.charge_mw + case.unit.discharge_mw
    if lot:
        b.lots = pyo.VarList(domain=pyo.NonNegativeIntegers, bounds=(0, int(most / lot + 1e-7)))
        for mw in sizes:
            b.rules.add(mw == lot * b.lots.add())
    if least > (lot or 0.0):
        b.placed = pyo.VarList(domain=pyo.Binary)
        for mw in sizes:
            placed = b.placed.add()
            b.rules.add(mw >= least * placed)
            b.rules.add(mw <= most * placed)


def declare_whole_acceptance(m: pyo.Block, bids: pyo.Block) -> None:
    """No bid is made that the market would cut: a part of it need be no lot, nor fill its block.

    Limit orders are the exception, since the price is meant to decide them.
    """
    m.accepted = pyo.ConstraintList()
    for name in ("p", "u", "d"):
        for index, offer in bids.component(name).items():
            m.accepted.add(m.market.component(f"{name}_s")[index] == offer)
