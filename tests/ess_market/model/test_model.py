"""The model on cases small enough to work out by hand."""

import datetime as dt
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ess_market as ess
from ess_market._activation.scenarios import Scenarios
from ess_market._activation.statistics import LevelStatistics, Statistics, fit
from ess_market._case.periods import with_periods
from ess_market._solve.job import Job, run
from ess_market._solve.reclear import implied_energy
from ess_market._solve.solve import solve

IDEAL = ess.Unit(
    charge_mw=100,
    discharge_mw=100,
    energy_mwh=200,
    charge_efficiency=1,
    discharge_efficiency=1,
    charge_cost=0,
    discharge_cost=0,
)
RIVALS = (
    ess.Generator(name="cheap", capacity_mw=1000, cost=20, up_cost=90, down_cost=5),
    ess.Generator(name="dear", capacity_mw=1000, cost=50, up_cost=8, down_cost=5),
)


def small(load, up=0, down=0, levels=1, **unit):
    return ess.Case(
        day=ess.Day(load_mw=load, wind_mw=[0] * len(load)),
        unit=replace(IDEAL, **unit),
        generators=RIVALS,
        wind_farms=(),
        reserve=ess.Reserve(up_mw=up, down_mw=down, levels=levels),
    )


def solved(case, probability=0.5, quantile=1.0, mean=0.0):
    ones = np.ones((case.periods, case.reserve.levels))
    side = LevelStatistics(probability * ones, quantile * ones, mean * ones, mean * ones)
    schedule = solve(case, Statistics(side, side), gap=1e-7)
    assert (schedule.status, schedule.verified) == ("optimal", True)
    assert sum(schedule.profit.values()) == pytest.approx(schedule.expected_profit, abs=1e-3)
    return schedule


def test_arbitrage_pays_for_losses_and_operating_costs():
    lossy = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "charge_cost": 1}
    schedule = solved(small([500, 1500], discharge_cost=2, **lossy))
    assert schedule.expected_profit == pytest.approx(72 * (50 - 2) - 100 * (20 + 1))
    assert list(schedule.periods.stored_mwh) == pytest.approx([190, 100])


def test_the_unit_withholds_to_keep_the_price_up():
    schedule = solved(small([500, 1060]))  # a 61st MW would bring the price down to 20
    assert schedule.expected_profit == pytest.approx(60 * 30)
    assert schedule.periods.energy_price[1] == pytest.approx(50)


def test_upward_reserve_is_limited_by_the_energy_hedged():
    # 100 MWh hedge 80 MW, and each earns the rival's 8 + 0.5 * 50, which beats selling at 20.
    schedule = solved(small([500], up=150, target_mwh=0, charge_mw=0), quantile=1.25)
    assert schedule.profit == pytest.approx(
        {"energy": 0, "capacity": 80 * 8, "balancing": 80 * 25, "wear": 0}, abs=1e-4
    )


@pytest.mark.parametrize("held", [5, (5,)])
def test_held_reserve_takes_its_share_of_the_energy(held):
    schedule = solved(small([500], up=150, target_mwh=0, charge_mw=0, held_up_mw=held))
    assert schedule.expected_profit == pytest.approx((100 - 12 * 5) * 33)


def test_downward_reserve_pays_for_the_energy_it_takes():
    # Each MW earns 5 for capacity and pays 20 for activation a tenth of the time.
    schedule = solved(small([500], down=150, discharge_mw=0, initial_mwh=160), probability=0.1)
    assert schedule.expected_profit == pytest.approx(40 * (5 - 0.1 * 20))
    marginal_offer = min(20, schedule.periods.charge_bid[0])
    assert schedule.levels.price.iloc[-1] == pytest.approx(-marginal_offer)


def test_a_level_that_is_never_reached_takes_the_marginal_offer():
    case = small([500], up=150, levels=3, target_mwh=0, charge_mw=0, discharge_mw=20)
    schedule = solved(case, probability=np.array([0.6, 0, 0]))
    assert list(schedule.levels.price[:3]) == pytest.approx([50, 50, 50])
    assert schedule.expected_profit == pytest.approx(20 * (8 + 0.6 * 50))


def test_charging_while_discharging_can_be_forbidden():
    # A full store can charge 100 MW only by selling 25. That adds 75 MW of reserve.
    full = {"initial_mwh": 200, "target_mwh": 200}
    lossy = {"charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    both = solved(small([500], up=900, **full, **lossy), quantile=0)
    one = solved(small([500], up=900, simultaneous=False, **full, **lossy), quantile=0)
    assert both.expected_profit == pytest.approx(175 * 33 - 75 * 20)
    assert one.expected_profit == pytest.approx(100 * 33)


def test_the_battery_limits_charging_and_pays_for_wear():
    # At half charge it takes 50 MW. Wear costs 20 million EUR * 1e-4 over 200 MWh: 10 EUR/MWh.
    battery = ess.Battery(
        state_of_charge=(0, 0.25, 1),
        charge_limit=(1, 0.75, 0),
        wear=(1e-4, 0.75e-4, 0),
        capital_cost=100,
    )
    schedule = solved(small([500, 1500], battery=battery))
    assert list(schedule.periods.stored_mwh) == pytest.approx([150, 100])
    assert schedule.profit["wear"] == pytest.approx(-500)
    assert schedule.expected_profit == pytest.approx(50 * 30 - 500)


@pytest.mark.parametrize("minutes", [30, 15])
def test_shorter_periods_give_the_same_money(minutes):
    case = with_periods(small([500], up=150, target_mwh=0, charge_mw=0), minutes)
    assert solved(case, quantile=1.25).expected_profit == pytest.approx(80 * 33)


def test_the_scenario_program_is_feasible_in_each_scenario():
    # Its 30 MWh are best sold in the first 30 MW, which both scenarios call; 50 MW call only one.
    case = small([500], up=100, charge_mw=0, initial_mwh=30, target_mwh=0, discharge_mw=30)
    up = np.array([[80.0], [30.0], [0.0]])
    scenarios = Scenarios(up, 0 * up, np.array([0.25, 0.5, 0.25]), np.array([-10, 0, 0]), 4, False)
    schedule = run(Job(case, scenarios), {"gap": 1e-7}).schedule
    # The held reserve leaves 20 MWh in the busiest scenario; the last 10 MW stand by uncalled.
    assert schedule.expected_profit == pytest.approx(30 * 8 + 20 * 0.75 * 50)
    assert schedule.periods.lowest_mwh[0] == pytest.approx(0, abs=1e-5)
    top = schedule.levels[schedule.levels.direction == "up"].iloc[-1]
    assert (top.volume_mw, top.discharge_mw) == pytest.approx((100, 30))


def test_methods_agree_on_a_short_horizon(short_case, history, short_schedule):
    for method in ("sos1", "decompose"):
        other = ess.schedule(short_case, history, gap=1e-6, method=method)
        assert (other.status, other.method) == ("optimal", method)
        assert other.expected_profit == pytest.approx(short_schedule.expected_profit, rel=1e-5)


def test_the_carried_sums_equal_the_papers_double_sums(short_case, history, short_schedule):
    periods = short_schedule.periods
    direct = implied_energy(short_case, fit(short_case, history), periods, short_schedule.levels)
    for name, values in direct.items():
        assert list(periods[name]) == pytest.approx(values, abs=1e-4)
    assert periods.lowest_mwh.min() == pytest.approx(0, abs=1e-4)


def test_an_impossible_target_is_reported():
    with pytest.raises(ess.NoSchedule, match="target_mwh") as caught:
        solved(small([500], initial_mwh=0, target_mwh=200))
    assert caught.value.status == "infeasible"


@pytest.mark.parametrize("needs", [{"up": 2000}, {"down": 500}])
def test_a_pivotal_unit_is_refused(needs):
    with pytest.raises(ess.InputError, match=r"period 0.*any price"):
        solved(small([500], **needs))


@pytest.mark.parametrize(("zone", "hours"), [("Europe/Brussels", 24), ("UTC", 23)])
def test_a_day_that_does_not_fit_its_date_gets_a_warning(history, zone, hours):
    case = small([500] * hours)
    case = replace(case, timezone=zone, day=replace(case.day, date=dt.date(2024, 3, 31)))
    with pytest.warns(ess.DataWarning, match=f"{hours} hours, but 2024-03-31 has {47 - hours}"):
        ess.build_model(case, history[: 20 * 1440])


def test_only_public_names_of_bilevel_are_used():
    sources = list(Path(ess.__file__).parent.rglob("*.py"))
    assert sources
    private = re.compile(r"bilevel\._|from bilevel import .*\b_")
    assert [path.name for path in sources if private.search(path.read_text("utf-8"))] == []
