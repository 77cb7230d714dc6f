"""Settlement on days small enough to work out by hand, and by property."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ess_market as ess
from ess_market._settlement.carry import next_unit
from ess_market._settlement.result import MARKETS
from ess_market._solve.tables import LEVEL_COLUMNS, PERIOD_COLUMNS

UNIT = ess.Unit(energy_mwh=100, charge_efficiency=0.9, discharge_efficiency=0.8, discharge_cost=3)
NONE = ((0, 0), (0, 0))


def plan(up=NONE, down=NONE, charge=0, discharge=0, hours=1, penalties=None, **unit):
    """Equal hours with two levels of 50 MW. `up` and `down` hold (charge, discharge) by level."""
    case = ess.Case(
        day=ess.Day(load_mw=[9000] * hours, wind_mw=[0] * hours),
        unit=replace(UNIT, **unit),
        reserve=ess.Reserve(up_mw=100, down_mw=100, levels=2, lead_hours=1),
        penalties=penalties or ess.Penalties(),
    )
    row = dict.fromkeys(PERIOD_COLUMNS, 0.0) | {"energy_price": 40, "up_price": 5, "down_price": 1}
    row |= {"charge_mw": charge, "discharge_mw": discharge}
    row |= {"charge_up_mw": up[1][0], "discharge_up_mw": up[1][1]}
    row |= {"charge_down_mw": down[1][0], "discharge_down_mw": down[1][1]}
    levels = [
        (t, direction, k + 1, 50 * (k + 1), 0.1, prices[k], *mw[k])
        for t in range(hours)
        for direction, mw, prices in (("up", up, (30, 60)), ("down", down, (-20, -10)))
        for k in range(2)
    ]
    return ess.Schedule(
        **dict.fromkeys(["expected_profit", "bound", "gap", "seconds", "training_days"], 0),
        status="optimal",
        verified=True,
        method="by hand",
        profit={},
        synthetic=False,
        case=case,
        periods=pd.DataFrame([row] * hours),
        levels=pd.DataFrame(levels, columns=LEVEL_COLUMNS),
    )


def one_day(schedule, activation, **options):
    (_, day), *others = ess.settle(schedule, activation, **options).days.iterrows()
    assert not others
    return day


def test_each_minute_is_paid_the_price_of_the_level_it_reaches(signal):
    # A third of an hour each: 5 MW at 30, 10 MW at 30 (the edge of level 1), 25 MW at 60.
    day = one_day(plan(up=((0, 10), (0, 40))), signal([25] * 20 + [50] * 20 + [75] * 20))
    assert day.balancing == pytest.approx((5 * 27 + 10 * 27 + 25 * 57) / 3)
    assert day.capacity == 200
    assert day.end_mwh == pytest.approx(50 - 40 / 3 / 0.8)
    assert day.shortfall == pytest.approx(-40 * 40 / 3 / 0.8)
    assert day.reliable


def test_energy_not_delivered_earns_nothing_and_is_penalised(signal):
    day = one_day(plan(up=((0, 50), (0, 100))), signal([400] * 60))  # 50 MWh deliver 40
    assert (day.energy_not_delivered, day.end_mwh, day.reliable) == (pytest.approx(60), 0, False)
    assert day.profit == pytest.approx(500 + 40 * 57 - 60 * 200 - 50 * 40)


def test_reserve_gives_way_before_the_trade(signal):
    # The store empties after half an hour. From then on neither can be delivered.
    day = one_day(plan(up=((0, 20), (0, 20)), discharge=60), signal([50] * 60))
    assert (day.energy, day.balancing) == pytest.approx((30 * 37, 10 * 27))
    # An empty store that charges can still give what comes in: 90 * 0.9 * 0.8 MW.
    day = one_day(plan(up=((0, 50), (0, 100)), charge=90, initial_mwh=0), signal([100] * 60))
    assert (day.energy, day.energy_not_delivered) == pytest.approx((-90 * 42, 100 - 64.8))


def test_charging_less_saves_its_cost_and_needs_no_energy(signal):
    day = one_day(plan(up=((30, 0), (30, 0)), charge=30, initial_mwh=0), signal([50] * 60))
    assert (day.energy, day.balancing, day.end_mwh) == pytest.approx((-30 * 42, 30 * 32, 0))
    assert day.reliable


def test_a_full_store_cannot_take_downward_reserve(signal):
    day = one_day(plan(down=((50, 0), (100, 0)), initial_mwh=55), signal([0] * 60, down=100))
    assert (day.energy_not_delivered, day.end_mwh) == pytest.approx((50, 100))
    assert day.balancing == pytest.approx(50 * (-10 - 2))
    assert (day.surplus_mwh, day.surplus) == (50, 0)


def test_the_ex_post_prices_can_be_set(signal):
    prices = ess.Penalties(not_delivered=1000, shortfall=7, credit_surplus=True)
    assert one_day(plan(charge=10, penalties=prices), signal([0] * 60)).surplus == pytest.approx(63)
    day = one_day(plan(discharge=41, penalties=prices), signal([0] * 60))
    assert (day.penalty, day.shortfall) == pytest.approx((-1000, -350))


def test_touching_the_limit_is_no_violation(signal):
    assert one_day(plan(discharge=40), signal([0] * 60)).reliable


def test_the_detailed_battery_refuses_charge_and_wears(signal):
    battery = ess.Battery(state_of_charge=(0, 1), charge_limit=(0.2, 0), wear=(1e-5, 0))
    day = one_day(plan(charge=40), signal([0] * 60), battery=battery)  # half full, it takes 25 MW
    assert (day.charge_limited_mwh, day.energy_not_delivered) == pytest.approx((15, 15))
    assert (day.energy, day.wear, day.penalty) == pytest.approx((-25 * 42, 0, -3000))
    assert day.reliable  # the store was neither empty nor full
    assert one_day(plan(discharge=8), signal([0] * 60), battery=battery).wear == pytest.approx(-20)


def test_held_reserve_moves_the_start(signal):
    activation = signal([25] * 60 + [0] * 60, start="2019-12-31 23:00")
    assert one_day(plan(held_up_mw=(16, 50)), activation).start_mwh == pytest.approx(50 - 8 / 0.8)
    assert one_day(plan(held_up_mw=(16, 50)), activation, start_mwh=7).start_mwh == 7


def test_days_with_gaps_are_left_out_and_counted(signal):
    up = np.zeros(3 * 1440)
    up[1450] = np.nan
    with pytest.warns(ess.DataWarning, match="1 of 3 test days.*2020-01-02"):
        settlement = ess.settle(plan(), signal(up))
    assert (len(settlement.days), settlement.skipped_days) == (2, 1)
    with pytest.raises(ess.InputError, match="no test day is whole"):
        ess.settle(plan(), signal([0] * 59))


@pytest.mark.parametrize("name", ["settle", "shade_bids"])
def test_a_folders_name_is_no_schedule(signal, name):
    with pytest.raises(ess.InputError, match=r"see Schedule\.load"):
        getattr(ess, name)("plan", signal([0] * 60))


def test_the_interval_is_wilsons(signal):
    from scipy.stats import binomtest

    activation = signal(np.repeat([100] * 3 + [0] * 17, 1440))
    settlement = ess.settle(plan(up=((0, 50), (0, 100))), activation)
    assert settlement.reliability == 0.85
    assert settlement.energy_not_delivered == pytest.approx(9)
    expected = binomtest(17, 20).proportion_ci(method="wilson")
    assert settlement.reliability_interval == pytest.approx(expected)


def test_the_next_day_inherits_the_trades_and_reserve_still_to_come(signal):
    schedule = plan(up=((10, 0), (10, 20)), charge=10, hours=3)
    day = one_day(schedule, signal([0] * 180))
    assert day.gate_closure_mwh == pytest.approx(68)
    unit = next_unit(schedule, day.gate_closure_mwh)
    assert unit.initial_mwh == pytest.approx(day.end_mwh)
    assert unit.held_up_mw == pytest.approx((10 * 0.9 * 0.8, 20))


@settings(max_examples=50, deadline=None)
@given(
    mw=st.lists(st.integers(0, 25), min_size=10, max_size=10),
    start=st.integers(10, 100),
    seed=st.integers(0, 1000),
    battery=st.sampled_from([None, ess.Battery(charge_limit=(0.3, 0.1, 0))]),
)
def test_energy_is_conserved(signal, mw, start, seed, battery):
    up, down = (np.reshape(part, (2, 2)).cumsum(axis=0) for part in (mw[:4], mw[4:8]))
    charge, discharge = up[1, 0] + 4 * mw[8], down[1, 1] + 4 * mw[9]
    schedule = plan(up, down, charge, discharge, 3, initial_mwh=start, min_energy_mwh=10)
    x = np.random.default_rng(seed).uniform(-80, 130, (2, 18)).clip(0).repeat(10, axis=1)
    settlement = ess.settle(schedule, signal(*x), battery=battery)
    day, path = settlement.days.iloc[0], settlement.stored_mwh[0]

    assert day.end_mwh - start == pytest.approx(
        0.9 * day.charged_mwh - day.discharged_mwh / 0.8, abs=1e-8
    )
    assert 10 <= path.min() <= path.max() <= 100
    assert min(day.charged_mwh, day.discharged_mwh, day.energy_not_delivered) >= -1e-9
    assert day.profit == pytest.approx(sum(day[market] for market in MARKETS))
    if battery is None:  # the same day, a minute and a level at a time
        energy, met_limit = start, False
        for x_up, x_down in x.T:
            energy += (0.9 * charge - discharge / 0.8) / 60
            for sign, called, offered in ((-1, x_up, up), (1, x_down, down)):
                for k, (ch, dis) in enumerate(np.diff(offered, axis=0, prepend=0)):
                    energy += sign * np.clip(called / 50 - k, 0, 1) * (0.9 * ch + dis / 0.8) / 60
            met_limit |= not 10 - 1e-4 <= energy <= 100 + 1e-4
            energy = min(max(energy, 10), 100)
        assert (day.end_mwh, day.reliable) == (pytest.approx(energy), not met_limit)
