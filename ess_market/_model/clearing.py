"""The lower level: joint clearing of energy, reserve capacity and balancing (Eqs. 19-39).

Quantities are in MW and the objective in EUR per hour, so that every dual is a price whatever
the length of a period. Periods count from 0 and levels from 1.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TypeAlias

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import NumericValue, RelationalExpression

from ess_market._case.case import Case, load_mw, wind_mw

MODES = ("ch", "dis")

Term: TypeAlias = NumericValue | float
Row: TypeAlias = RelationalExpression
Bids: TypeAlias = pyo.Block | SimpleNamespace  # variables, or given values of the same names


@dataclass(frozen=True)
class Ladder:
    """One direction's levels in each period: the volumes A[t][l] and probabilities P[t][l]."""

    volume: Sequence[Sequence[float]]
    probability: Sequence[Sequence[float]]

    @classmethod
    def uniform(cls, need: float, probability: np.ndarray) -> Ladder:
        periods, levels = probability.shape
        volume = [k * need / levels for k in range(1, levels + 1)]
        return cls([volume] * periods, probability.tolist())

    def levels(self, t: int) -> range:
        return range(1, len(self.volume[t]) + 1)

    def index(self) -> list[tuple[int, int]]:
        return [(k, t) for t in range(len(self.volume)) for k in self.levels(t)]


def declare_clearing(b: pyo.Block, case: Case, bids: Bids, up: Ladder, down: Ladder) -> None:
    """Fill the block `b` with the market that clears the unit's `bids`."""
    _variables(b, case, up, down)
    b.cost = pyo.Objective(expr=cost_as_bid(b, case, bids, up, down))
    _balances(b, case, up, down)
    _unit_limits(b, bids, up, down)
    _rival_limits(b, case, up, down)
    _merit_order(b)


def _variables(b: pyo.Block, case: Case, up: Ladder, down: Ladder) -> None:
    b.T = pyo.Set(initialize=range(case.periods))
    b.S = pyo.Set(initialize=MODES)
    b.G = pyo.Set(initialize=[g.name for g in case.generators], dimen=1)
    b.W = pyo.Set(initialize=[w.name for w in case.wind_farms], dimen=1)
    b.J = pyo.Set(initialize=[j.name for j in case.demands], dimen=1)
    b.UP = pyo.Set(initialize=up.index(), dimen=2)
    b.DOWN = pyo.Set(initialize=down.index(), dimen=2)
    for who, members in (("s", b.S), ("g", b.G), ("w", b.W), ("j", b.J)):
        indices = {"p": b.T, "u": b.T, "ua": b.UP}
        if who != "j":  # demand offers upward reserve only
            indices |= {"d": b.T, "da": b.DOWN}
        for symbol, index in indices.items():
            bounds = None if index is b.T else _not_negative
            b.add_component(f"{symbol}_{who}", pyo.Var(members, index, bounds=bounds))


def _not_negative(_: pyo.Block, i: str, k: int, t: int) -> tuple[float | None, None]:
    """The left side of Eqs. 36-39. Every other quantity is at least one of a first level's."""
    return 0.0 if k == 1 else None, None


def cost_as_bid(b: pyo.Block, case: Case, bids: Bids, up: Ladder, down: Ladder) -> Term:
    """Eq. 19."""
    G, J = case.generators, case.demands

    def energy(t: int) -> Term:
        return (
            bids.o["dis", t] * b.p_s["dis", t]
            - bids.o["ch", t] * b.p_s["ch", t]
            + sum(g.cost * b.p_g[g.name, t] for g in G)
            - sum(j.bid * b.p_j[j.name, t] for j in J)
        )

    def capacity(t: int) -> Term:
        return (
            sum(bids.o_u[s, t] * b.u_s[s, t] + bids.o_d[s, t] * b.d_s[s, t] for s in MODES)
            + sum(g.up_cost * b.u_g[g.name, t] + g.down_cost * b.d_g[g.name, t] for g in G)
            + sum(j.up_cost * b.u_j[j.name, t] for j in J)
        )

    def upward(k: int, t: int) -> Term:
        return up.probability[t][k - 1] * (
            sum(bids.o[s, t] * b.ua_s[s, k, t] for s in MODES)
            + sum(g.cost * b.ua_g[g.name, k, t] for g in G)
            + sum(j.bid * b.ua_j[j.name, k, t] for j in J)
        )

    def downward(k: int, t: int) -> Term:
        return down.probability[t][k - 1] * (
            sum(bids.o[s, t] * b.da_s[s, k, t] for s in MODES)
            + sum(g.cost * b.da_g[g.name, k, t] for g in G)
        )

    return (
        sum(energy(t) + capacity(t) for t in b.T)
        + sum(upward(k, t) for k, t in b.UP)
        - sum(downward(k, t) for k, t in b.DOWN)
    )


def _balances(b: pyo.Block, case: Case, up: Ladder, down: Ladder) -> None:
    S, G, W, J = list(b.S), list(b.G), list(b.W), list(b.J)

    @b.Constraint(b.T)
    def energy_balance(b: pyo.Block, t: int) -> Row:  # Eq. 20; load adds to its right side
        supply = sum(b.p_g[g, t] for g in G) + sum(b.p_w[w, t] for w in W) + b.p_s["dis", t]
        return supply - b.p_s["ch", t] - sum(b.p_j[j, t] for j in J) == 0

    @b.Constraint(b.T)
    def up_capacity(b: pyo.Block, t: int) -> Row:  # Eq. 21
        providers = ((b.u_g, G), (b.u_s, S), (b.u_w, W), (b.u_j, J))
        return sum(u[i, t] for u, group in providers for i in group) == case.reserve.up_mw

    @b.Constraint(b.T)
    def down_capacity(b: pyo.Block, t: int) -> Row:  # Eq. 22
        providers = ((b.d_g, G), (b.d_s, S), (b.d_w, W))
        return sum(d[i, t] for d, group in providers for i in group) == case.reserve.down_mw

    @b.Constraint(b.UP)
    def up_balancing(b: pyo.Block, k: int, t: int) -> Row:  # Eq. 23
        providers = ((b.ua_g, G), (b.ua_s, S), (b.ua_w, W), (b.ua_j, J))
        return sum(ua[i, k, t] for ua, group in providers for i in group) == up.volume[t][k - 1]

    @b.Constraint(b.DOWN)
    def down_balancing(b: pyo.Block, k: int, t: int) -> Row:  # Eq. 24
        providers = ((b.da_g, G), (b.da_s, S), (b.da_w, W))
        return sum(da[i, k, t] for da, group in providers for i in group) == down.volume[t][k - 1]


def _unit_limits(b: pyo.Block, bids: Bids, up: Ladder, down: Ladder) -> None:
    def rows(rule: Callable[[str, int], Row]) -> pyo.Constraint:
        return pyo.Constraint(b.S, b.T, rule=lambda _, s, t: rule(s, t))

    # Eqs. 25-26: reserve that undoes a trade needs that trade, and no trade exceeds its offer.
    b.unit_backing = rows(lambda s, t: (b.u_s if s == "ch" else b.d_s)[s, t] <= b.p_s[s, t])
    b.unit_energy = rows(lambda s, t: b.p_s[s, t] <= bids.p[s, t])
    # Eqs. 27-28
    b.unit_up_called = rows(lambda s, t: b.ua_s[s, up.levels(t)[-1], t] <= b.u_s[s, t])
    b.unit_up = rows(lambda s, t: b.u_s[s, t] <= bids.u[s, t])
    # Eqs. 29-30
    b.unit_down_called = rows(lambda s, t: b.da_s[s, down.levels(t)[-1], t] <= b.d_s[s, t])
    b.unit_down = rows(lambda s, t: b.d_s[s, t] <= bids.d[s, t])


def _rival_limits(b: pyo.Block, case: Case, up: Ladder, down: Ladder) -> None:
    capacity = {g.name: g.capacity_mw for g in case.generators}
    wind = {w.name: wind_mw(case, w) for w in case.wind_farms}
    load = {j.name: load_mw(case, j) for j in case.demands}
    top_u = [up.levels(t)[-1] for t in b.T]
    top_d = [down.levels(t)[-1] for t in b.T]

    def rows(members: pyo.Set, rule: Callable[[str, int], Row]) -> pyo.Constraint:
        return pyo.Constraint(members, b.T, rule=lambda _, i, t: rule(i, t))

    # Eq. 31
    b.generator_down_called = rows(b.G, lambda g, t: b.da_g[g, top_d[t], t] <= b.d_g[g, t])
    b.generator_down = rows(b.G, lambda g, t: b.d_g[g, t] <= b.p_g[g, t])
    # Eq. 32
    b.generator_up_called = rows(b.G, lambda g, t: b.ua_g[g, top_u[t], t] <= b.u_g[g, t])
    b.generator_up = rows(b.G, lambda g, t: b.u_g[g, t] + b.p_g[g, t] <= capacity[g])
    # Eq. 33
    b.wind_down_called = rows(b.W, lambda w, t: b.da_w[w, top_d[t], t] <= b.d_w[w, t])
    b.wind_down = rows(b.W, lambda w, t: b.d_w[w, t] <= b.p_w[w, t])
    # Eq. 34
    b.wind_up_called = rows(b.W, lambda w, t: b.ua_w[w, top_u[t], t] <= b.u_w[w, t])
    b.wind_up = rows(b.W, lambda w, t: b.u_w[w, t] + b.p_w[w, t] <= wind[w][t])
    # Eq. 35
    b.demand_up_called = rows(b.J, lambda j, t: b.ua_j[j, top_u[t], t] <= b.u_j[j, t])
    b.demand_up = rows(b.J, lambda j, t: b.u_j[j, t] <= b.p_j[j, t])
    b.demand_load = rows(b.J, lambda j, t: b.p_j[j, t] <= load[j][t])


def _merit_order(b: pyo.Block) -> None:
    """Eqs. 36-39: what one level activates stays activated in the next."""

    def nested(x: pyo.Var) -> pyo.Constraint:
        above_first = [key for key in x if key[1] > 1]
        index = pyo.Set(initialize=above_first, dimen=3)
        return pyo.Constraint(index, rule=lambda _, i, k, t: x[i, k - 1, t] <= x[i, k, t])

    for name in ("ua_s", "da_s", "ua_g", "ua_w", "ua_j", "da_g", "da_w"):
        b.add_component(f"{name}_order", nested(b.component(name)))
