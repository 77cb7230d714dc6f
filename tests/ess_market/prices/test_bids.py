from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import bilevel
import ess_market as ess
from ess_market._activation.statistics import fit
from ess_market._case.document import from_document, to_document
from ess_market._model import build
from ess_market._solve.reclear import clear

NO_RESERVE = ess.Reserve(up_mw=0, down_mw=0, levels=1)


def at(case, curves, **prices):
    none = [0] * len(curves[0])
    day = ess.Day(load_mw=none, wind_mw=none)
    return replace(case, day=day, prices=replace(case.prices, energy=curves, **prices))


@pytest.fixture(scope="module")
def uncertain(battery, prices, activation):
    trading = ess.Trading(lot_mw=1, min_mw=3, tick=0.5, block_hours=4, limit_orders=True)
    curves = [prices[f"2024-10-{day}"][:8] for day in (14, 15, 16)]
    return ess.schedule(replace(at(battery, curves), trading=trading), activation, gap=0.02)


def test_without_depth_or_reserve_it_is_a_price_takers_lp(battery, prices, activation):
    case = ess.with_prices(replace(battery, reserve=NO_RESERVE), prices, date="2024-10-27")
    schedule = ess.schedule(case, activation, gap=1e-9)
    price, so_far = prices["2024-10-27"].to_numpy(), np.tri(25)
    stored = np.hstack([0.95 * so_far, -so_far / 0.95])
    rows, room = np.vstack([stored, -stored, -stored[-1]]), [20] * 50 + [0]
    plain = linprog(np.r_[price + 2, 2 - price], rows, room, bounds=(0, 20))
    assert (schedule.status, schedule.verified, price.min() < 0) == ("optimal", True, True)
    assert schedule.expected_profit == pytest.approx(-plain.fun)
    assert schedule.periods.energy_price.tolist() == pytest.approx(price)


@pytest.mark.parametrize("depth", [0, 2])
def test_without_the_unit_the_market_clears_at_the_prices(battery, activation, depth):
    case = at(battery, [[-30, 120.5]], depth=depth, up=[3, 7], balancing_spread=20)
    case = replace(case, trading=ess.Trading(lot_mw=1, block_hours=0))
    schedule = ess.schedule(case, activation)
    offers = {name: 0.0 for name in schedule.periods if name.endswith("offer_mw")}
    alone = clear(schedule, fit(case, activation), schedule.periods.assign(**offers))
    paid = alone.periods[["energy_price", "up_price", "down_price"]].to_numpy()
    assert paid == pytest.approx(np.array([[-30, 3, 8], [120.5, 7, 8]]))
    assert alone.levels.price.tolist()[:4] == pytest.approx([-10, -10, 50, 50])


def test_depth_makes_the_unit_hold_back(battery, activation):
    case = at(replace(battery, reserve=NO_RESERVE), [[20, 90]], depth=2)
    schedule = ess.schedule(replace(case, trading=ess.Trading(lot_mw=1)), activation, gap=1e-6)

    def profit(bought, sold):  # the price steps every 7 MW
        return sold * (88 - 14 * round(sold / 7)) - bought * (22 + 14 * round(bought / 7))

    best = max(profit(b, s) for b, s in product(range(21), repeat=2) if s <= 0.95**2 * b)
    assert schedule.expected_profit == pytest.approx(best)
    assert 0 < schedule.periods.discharge_mw[1] < 18


@pytest.mark.parametrize("order", ["first", "last"])
def test_stating_the_duals_excludes_nothing(battery, activation, monkeypatch, order):
    case = at(battery, [[-10, 80, 45], [30, 20, 95]], balancing_spread=30)
    case = replace(case, trading=ess.Trading(activation=order, block_hours=0, limit_orders=True))
    stated = bilevel.solve(ess.build_model(case, activation), rel_gap=1e-7)
    monkeypatch.setattr(build, "declare_given_prices", lambda *_: None)
    free = bilevel.solve(ess.build_model(case, activation), rel_gap=1e-7)
    assert (stated.status, free.status) == ("optimal", "optimal")
    assert stated.objective == pytest.approx(free.objective, rel=1e-5)


def test_the_bids_keep_the_rules(uncertain, activation):
    bids = ess.tradable_bids(uncertain, activation)
    assert (bids.mw % 1 == 0).all() and (bids.mw >= 3).all() and (bids.price % 0.5 == 0).all()
    reserve = bids[bids["product"].str.startswith("reserve")]
    assert set(zip(reserve.start, reserve.end, strict=True)) <= {
        ("00:00", "04:00"),
        ("04:00", "08:00"),
    }
    assert len(reserve) and uncertain.limit_orders


def test_one_set_of_bids_is_cleared_and_delivered_in_each_scenario(uncertain, activation):
    bids = ess.tradable_bids(uncertain, activation)
    for curve, outcome in zip(uncertain.case.prices.energy, uncertain.scenarios, strict=True):
        for t, row in outcome.periods.iterrows():
            now = bids[bids.start == row.start]
            sold = now.mw[(now["product"] == "discharge") & (now.price < curve[t])].sum()
            bought = now.mw[(now["product"] == "charge") & (now.price > curve[t])].sum()
            assert (row.discharge_mw, row.charge_mw) == pytest.approx((sold, bought), abs=1e-6)
            assert -1e-6 <= row.lowest_mwh <= row.highest_mwh <= 40 + 1e-6
    spread = uncertain.summary()["spread"]
    assert np.mean(spread["profits"]) == pytest.approx(uncertain.expected_profit)
    assert spread["min"] < uncertain.expected_profit < spread["max"]
    assert "by price scenario" in str(uncertain)


def test_no_tie_can_take_their_profit(uncertain, activation):
    shading = ess.shade_bids(uncertain, activation)
    assert shading.ties_against == pytest.approx(uncertain.expected_profit, rel=1e-6)
    assert shading.cleared.expected_profit == pytest.approx(uncertain.expected_profit, rel=1e-6)


def test_the_scenarios_are_saved_and_settled(uncertain, activation, tmp_path):
    uncertain.save(tmp_path)
    loaded = ess.Schedule.load(tmp_path)
    assert (loaded.case, loaded.summary()) == (uncertain.case, uncertain.summary())
    assert loaded.limit_orders == uncertain.limit_orders
    settlement = ess.settle(loaded, activation)
    assert settlement.mean_profit == pytest.approx(uncertain.replayed["mean_profit"])
    assert len(settlement.days) == 3 * settlement.summary()["days"]


def test_rivals_by_period_take_negative_bids(history):
    rival = ess.Generator(name="all", capacity_mw=(900, 800), cost=(-40, -10))
    case = ess.Case(
        day=ess.Day(load_mw=(500, 500), wind_mw=(0, 0)),
        unit=ess.Unit(charge_mw=10, discharge_mw=10, simultaneous=False),
        generators=[rival],
        reserve=NO_RESERVE,
        trading=ess.Trading(lot_mw=2, tick=0.5),
    )
    case = replace(case, unit=replace(case.unit, energy_mwh=10, target_mwh=0))
    schedule = ess.schedule(case, history, gap=1e-7)
    assert schedule.expected_profit == pytest.approx(6 * 38)
    bids = ess.tradable_bids(schedule, history)
    assert (bids["product"].tolist(), bids.mw.tolist()) == (["charge"], [6])
    assert bids.price[0] > -40 and bids.price[0] % 0.5 == 0
    assert from_document(to_document(case)) == case and to_document(case)["version"] == 2


def test_mean_use_expects_what_is_earned(short_case, history):
    """Not the paper's weights, which count a level that is reached as fully used."""

    def share_earned(weights):
        case = replace(short_case, risk=ess.Risk(worst_case=True, level_weights=weights))
        schedule = ess.schedule(case, history)
        return ess.settle(schedule, history).days.balancing.mean() / schedule.profit["balancing"]

    assert share_earned("paper") < 0.9
    assert share_earned("mean-use") == pytest.approx(1, abs=0.05)


def test_mean_use_weights_give_the_mean_activation(short_case, signal):
    case = replace(short_case, risk=ess.Risk(level_weights="mean-use"))
    up = fit(case, signal([30, 90, 200] * 1440), warn=False).up
    assert up.probability @ [75, 150] == pytest.approx([(30 + 90 + 150) / 3] * 3)


def test_from_an_export_to_bids_csv(cli, shared, files, tmp_path):
    unit = "[unit]\ncharge_mw = 20\ndischarge_mw = 20\nenergy_mwh = 40"
    (tmp_path / "case.toml").write_text(f"version = 1\n{unit}")
    export = shared / "data" / "samples" / "entsoe_prices_NL_2025-10-25_27_DST.csv"
    flags = ["--date", "2025-10-26", "--lot", 1, "--gap", 0.03, "--activation", files.train]
    run = cli("schedule", tmp_path / "case.toml", "--prices", export, *flags, "--out", tmp_path)
    assert "optimal, verified" in run.out and "assumed: the unit does not move" in run.out
    assert "replayed on" in run.out
    bids = pd.read_csv(tmp_path / "bids.csv")
    assert bids.mw.dtype.kind == "i" and set(bids.start.str[-6:]) == {"+02:00", "+01:00"}
    assert ess.Schedule.load(tmp_path).case.periods == 100


@pytest.mark.parametrize("flags", [("--scenarios", 3), ("--depth", 1), ("--zone", "NL")])
def test_a_flag_for_prices_is_not_ignored(cli, flags):
    run = cli("schedule", *flags)
    assert run.code == 2 and f"{flags[0]} needs --prices" in run.err


def test_with_depth_a_price_takers_bids_are_the_start(battery, prices, activation):
    case = ess.with_prices(battery, prices, date="2024-10-15")
    case = replace(case, prices=replace(case.prices, depth=0.1), trading=ess.Trading(lot_mw=1))
    schedule = ess.schedule(case, activation, gap=0.2)
    assert schedule.verified and not [note for note in schedule.notes if "warmstart" in note]
