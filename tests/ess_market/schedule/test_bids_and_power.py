from dataclasses import replace

import pytest

import ess_market as ess
from ess_market._activation.statistics import fit
from ess_market._study.price_taker import measures, price_taker, system_cost_of


@pytest.fixture(scope="module")
def withholding(history):
    """Buy at 20 and sell at 50, until a 61st MW brings the price down to 25."""
    costs = {"a": (700, 20), "b": (300, 25), "c": (1000, 50)}
    case = ess.Case(
        day=ess.Day(load_mw=(500, 1060), wind_mw=(0, 0)),
        unit=ess.Unit(
            charge_mw=100,
            charge_efficiency=1,
            discharge_efficiency=1,
            charge_cost=1,
            discharge_cost=1,
        ),
        generators=[ess.Generator(name=k, capacity_mw=mw, cost=c) for k, (mw, c) in costs.items()],
        reserve=ess.Reserve(up_mw=0, down_mw=0, levels=1),
    )
    return ess.schedule(case, history, gap=1e-7)


def test_a_price_taker_sells_everything(withholding, history):
    case = withholding.case
    statistics = fit(case, history)
    taker = measures(case, *price_taker(case, statistics))
    cost = system_cost_of(withholding, statistics)
    strategic = measures(case, withholding.periods, withholding.levels, cost)
    for name, expected in {
        "expected profit (EUR)": (100 * 3, 60 * 28),
        "energy sold (MWh)": (100, 60),
        "highest energy price (EUR/MWh)": (25, 50),
        "system cost (EUR)": (1300 * 20 + 260 * 25 + 200, 1260 * 20 + 300 * 25 + 120),
    }.items():
        assert (taker[name], strategic[name]) == pytest.approx(expected, abs=0.01)


def test_shading_secures_a_price_that_a_tie_leaves_open(withholding, history):
    edge = withholding.periods.assign(discharge_offer_mw=[0, 60], discharge_bid=0.0)
    edge = edge.assign(charge_offer_mw=[60, 0], charge_bid=100.0)
    case = replace(withholding.case, unit=replace(withholding.case.unit, simultaneous=False))
    shading = ess.shade_bids(replace(withholding, periods=edge, case=case), history)
    assert shading.ties_against == pytest.approx(
        60 * 3
    )  # any price from 25 to 50 clears these bids
    assert shading.shaded_ties_against == pytest.approx(59.99 * 28)
    assert 0 < shading.stray_mwh <= 0.01


def test_shaded_bids_keep_the_profit_whoever_wins_the_ties(short_schedule, history):
    shading = ess.shade_bids(short_schedule, history)
    planned = short_schedule.expected_profit
    assert shading.ties_against <= shading.cleared.expected_profit + 1e-3
    assert shading.ties_against < 0.95 * planned
    assert shading.shaded_ties_against == pytest.approx(planned, rel=0.01)
    assert shading.shaded.expected_profit == pytest.approx(planned, rel=0.01)
    bids = shading.bids
    assert (bids.charge_up_offer_mw <= bids.charge_offer_mw).all()
    assert (bids.discharge_offer_mw + bids.discharge_up_offer_mw <= 250).all()


@pytest.mark.parametrize("battery", [None, ess.Battery()])
def test_strategy_gains_the_unit_and_costs_the_system(short_case, history, battery):
    case = replace(short_case, unit=replace(short_case.unit, battery=battery))
    schedule, statistics = ess.schedule(case, history, gap=1e-6), fit(case, history)
    taker = measures(case, *price_taker(case, statistics))
    assert taker["expected profit (EUR)"] <= schedule.expected_profit + 0.01
    assert taker["system cost (EUR)"] <= system_cost_of(schedule, statistics) + 0.01


def test_shaded_bids_keep_a_calibrated_protection(short_case, history):
    case = replace(short_case, risk=ess.Risk(epsilon=0.2, guarantee="calibrated"))
    schedule = ess.schedule(case, history, gap=1e-5)
    shading = ess.shade_bids(schedule, history)
    limits = ["lowest_mwh", "highest_mwh"]
    assert shading.shaded_ties_against == pytest.approx(schedule.expected_profit, rel=0.01)
    assert shading.shaded.periods[limits].to_numpy() == pytest.approx(
        schedule.periods[limits].to_numpy(), abs=0.5
    )
