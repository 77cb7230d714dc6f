"""Bids that clear. The optimum bids exactly at ties, and counts on winning each of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ess_market._activation.paths import Paths
from ess_market._activation.statistics import Statistics, fit
from ess_market._display import Summarised
from ess_market._errors import InputError
from ess_market._model.storage import stored
from ess_market._schedule.reclear import clear, worst_profit
from ess_market._solve.profit import profit_by_period
from ess_market._solve.result import Schedule, check_schedule
from ess_market._solve.tables import PRODUCTS
from ess_market._solve.text import bid_table, columns, eur

BID_COLUMNS = [f"{name}_{part}" for name in PRODUCTS for part in ("offer_mw", "bid")]
# Offering this much less than was cleared leaves a rival at the margin, which fixes the price.
WITHHELD_MW = 0.01
# Ticks added to the charge and the discharge bid: either side of a tie with a rival, and either
# order of the two modes. A capacity bid falls by more than these can add to an offer's cost.
MOVES = (*product((2, -2), (-1, 1)), *product((1, -1), (-2, 2)))
CAPACITY_TICKS = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Shading(Summarised):
    """The optimal bids, which expect to earn `optimistic`, beside bids shaded by a `tick`.

    `cleared` and `shaded` are what an independent clearing makes of the two. `ties_against` and
    `shaded_ties_against` are their expected profits if every tie goes against the unit.
    `stray_mwh` is the most by which the shaded bids move the expected stored energy from the
    plan. They may then overstep its limits by about as much, and so earn more than the optimum.
    """

    tick: float
    optimistic: float
    cleared: Schedule
    ties_against: float
    shaded: Schedule
    shaded_ties_against: float
    stray_mwh: float

    @property
    def bids(self) -> pd.DataFrame:
        """The shaded bids, under the names of `Schedule.periods`."""
        return self.shaded.periods[["start", *BID_COLUMNS]]

    def summary(self) -> dict[str, Any]:
        """The `ties` object of the command's JSON."""
        return {
            "tick": self.tick,
            "optimal_bids": {
                "cleared": self.cleared.expected_profit,
                "ties_against": self.ties_against,
            },
            "shaded_bids": {
                "cleared": self.shaded.expected_profit,
                "ties_against": self.shaded_ties_against,
                "stray_mwh": self.stray_mwh,
            },
        }

    def __str__(self) -> str:
        rows = [
            ["  expected profit (EUR)", "optimal bids", f"shaded by ticks of {self.tick:g}"],
            ["  ties go to the unit", eur(self.optimistic), ""],
            ["  cleared independently"]
            + [eur(s.expected_profit) for s in (self.cleared, self.shaded)],
            ["  ties go against it", eur(self.ties_against), eur(self.shaded_ties_against)],
        ]
        lines = [
            "Shaded bids",
            *bid_table(self.shaded.periods),
            "",
            "Bids that clear",
            *columns(rows),
        ]
        stray = f"  shaded, the stored energy strays up to {self.stray_mwh:.1f} MWh from the plan"
        return "\n".join([*lines, stray])


def shade_bids(
    schedule: Schedule, activation: pd.DataFrame | Paths, *, tick: float = 0.01
) -> Shading:
    """Test a schedule's ties and find bids that avoid them. `activation` is its training data."""
    check_schedule(schedule)
    statistics = fit(schedule.case, activation, warn=False)
    for side in ("up", "down"):
        # The bids were made for the schedule's own probabilities, however those were weighted.
        own = schedule.levels.probability[schedule.levels.direction == side].to_numpy()
        fitted = replace(
            getattr(statistics, side), probability=own.reshape(len(schedule.periods), -1)
        )
        statistics = replace(statistics, **{side: fitted})
    return shade(schedule, statistics, tick)


def shade(schedule: Schedule, statistics: Statistics, tick: float) -> Shading:
    """Move each price bid off its tie, to the side that keeps most of the planned outcome.

    Periods clear separately, so each keeps the move that does best in it: the highest profit,
    less the penalty price on any energy by which the store would stray from the plan.
    """
    check_tick(tick)
    case = schedule.case
    candidates = [_moved(schedule, tick, *move) for move in MOVES]
    scores = []
    for bids in candidates:
        outcome = clear(schedule, statistics, bids)
        profit = sum(profit_by_period(case, outcome.periods, outcome.levels).values())
        astray = np.abs(_expected_inflow(outcome) - _expected_inflow(schedule))
        scores.append(profit - _stray_price(schedule) * astray)
    best = np.argmax(np.round(scores, 6), axis=0)
    bids = pd.DataFrame([candidates[k].iloc[t] for t, k in enumerate(best)])
    shaded = clear(schedule, statistics, bids)
    drift = np.cumsum(_expected_inflow(shaded) - _expected_inflow(schedule))
    return Shading(
        tick=tick,
        optimistic=schedule.expected_profit,
        cleared=clear(schedule, statistics, schedule.periods),
        ties_against=worst_profit(schedule, statistics, schedule.periods),
        shaded=shaded,
        stray_mwh=float(np.abs(drift).max()),
        shaded_ties_against=worst_profit(schedule, statistics, bids),
    )


def check_tick(tick: float) -> None:
    if not 0 < tick < np.inf:
        raise InputError(f"the tick must be above 0, not {tick}")


def _stray_price(schedule: Schedule) -> float:
    # Never so low that buying less than planned would look like a gain.
    case = schedule.case
    dearest = schedule.periods.energy_price.abs().max() + case.unit.charge_cost
    return max(case.penalties.not_delivered, 2 * dearest / case.unit.charge_efficiency)


def _moved(schedule: Schedule, tick: float, charge: int, discharge: int) -> pd.DataFrame:
    ticks = {"charge": charge, "discharge": discharge}
    top = np.floor(schedule.case.unit.max_bid / tick + 1e-9)
    bids = {}
    for name in PRODUCTS:
        cleared, price = schedule.periods[f"{name}_mw"], schedule.periods[f"{name}_bid"]
        bids[f"{name}_offer_mw"] = (cleared - WITHHELD_MW).clip(lower=0).round(4)
        moved = (price / tick).round() + ticks.get(name, -CAPACITY_TICKS)
        bids[f"{name}_bid"] = (moved.clip(0, top) * tick).round(9)
    # Eqs. 3 and 5 must survive the rounding.
    for trade, reserve in (("charge", "charge_up"), ("discharge", "discharge_down")):
        offer = f"{reserve}_offer_mw"
        bids[offer] = np.minimum(bids[offer], bids[f"{trade}_offer_mw"])
    return pd.DataFrame(bids)


def _expected_inflow(schedule: Schedule) -> np.ndarray:
    unit, periods, levels = schedule.case.unit, schedule.periods, schedule.levels
    moved = levels.probability * stored(unit, levels.charge_mw, levels.discharge_mw)
    activated = moved.where(levels.direction == "down", -moved).groupby(levels.period).sum()
    traded = stored(unit, periods.charge_mw, -periods.discharge_mw)
    return schedule.case.period_hours * (traded + activated).to_numpy()
