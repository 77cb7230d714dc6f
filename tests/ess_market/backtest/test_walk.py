import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ess_market import (
    DataWarning,
    InputError,
    NoSchedule,
    Risk,
    backtest,
    schedule,
    settle,
    synthetic_activation,
)
from ess_market._activation.history import History
from ess_market._activation.statistics import fit
from ess_market._backtest import planning
from ess_market._case.days import on_date
from ess_market._solve.solve import solve

ONE = {"workers": 1, "threads": 1}
DECISION = ["expected_profit", "planned_start_mwh", "held_up_mw", "held_down_mw", "training_days"]


@pytest.mark.parametrize("target", ["mean", "median"])
def test_known_statistics_are_the_fit_on_data_cut_at_gate_closure(make_case, signal, target):
    case = make_case(24)
    case = replace(
        case, reserve=replace(case.reserve, levels=3), risk=replace(case.risk, target=target)
    )
    gappy = signal.copy()
    gappy.iloc[5000:5400] = np.nan
    history = History(case, gappy)
    found = history.statistics(case, history.known(case, dt.date(2021, 3, 3)), 0.2 / 3)
    expected = fit(case, gappy[:"2021-03-01"])  # 2 March is still running at noon
    assert found.days == expected.days
    for side in ("up", "down"):
        for name, values in vars(getattr(expected, side)).items():
            np.testing.assert_allclose(getattr(getattr(found, side), name), values, atol=1e-12)


def test_one_fit_with_resets_is_one_schedule_settled(make_case, signal, tmp_path):
    case, rules = make_case(), {"reset_daily": True, "refit_days": 0, "store": tmp_path}
    result = backtest(case, signal, first="2021-05-01", last="2021-06-30", **rules, **ONE)
    expected = settle(schedule(case, signal[:"2021-04-29"]), signal["2021-05-01":"2021-06-30"])
    assert len(list(tmp_path.iterdir())) == 1
    assert 0 < result.reliability == expected.reliability < 1
    np.testing.assert_allclose(result.days.cumulative_profit, expected.days.profit.cumsum())
    assert result.days.running_reliability.iloc[-1] == result.reliability


@pytest.mark.parametrize(
    ("guarantee", "hours", "first", "refit"),
    [
        ("paper", 3, "2021-05-09", 1),
        ("calibrated", 3, "2021-05-05", 0),
        ("calibrated", 24, "2021-05-08", 0),
    ],
)
def test_no_later_data_reaches_a_decision(
    make_case, signal, tmp_path, guarantee, hours, first, refit
):
    """Whatever follows the gate closure for 10 May, even nothing, that day's bids are the same."""
    case, gate = make_case(hours, guarantee=guarantee), pd.Timestamp("2021-05-09 12:00Z")

    def run(activation, last="2021-05-10"):
        rules = {"reset_daily": hours < 24, "refit_days": refit, "store": tmp_path}
        return backtest(case, activation, first=first, last=last, **rules, **ONE)

    actual = run(signal)
    solved = set(tmp_path.iterdir())
    storm = signal.copy()
    storm.loc[gate:] = [500.0, 0.0]
    stormy, blind = run(storm), run(signal[signal.index < gate])
    # The store is keyed by all inputs of a model, so no input has changed.
    assert set(tmp_path.iterdir()) == solved
    pd.testing.assert_frame_equal(stormy.days[DECISION], actual.days[DECISION])
    tomorrow = blind.upcoming[dt.date(2021, 5, 10)]
    assert tomorrow.expected_profit == actual.days.expected_profit.iloc[-1]
    assert stormy.days.profit.iloc[-1] != actual.days.profit.iloc[-1]
    if hours < 24:  # and once the storm is known, it does change them
        later = [run(data, "2021-05-12").days.iloc[-1] for data in (signal, storm)]
        assert later[0].get("allowed_risk", later[0].expected_profit) != later[1].get(
            "allowed_risk", later[1].expected_profit
        )


def test_energy_and_reserve_are_carried_through_a_clock_change(make_case):
    signal = synthetic_activation(days=40, start="2021-02-20")
    case = make_case(24, timezone="Europe/Brussels")
    days = backtest(case, signal, first="2021-03-27", last="2021-03-29", **ONE).days
    np.testing.assert_allclose(days.start_mwh, [300, *days.end_mwh[:-1]])
    assert days.held_up_mw.iloc[0] == 0 < days.held_up_mw.iloc[1]
    assert days.planned_start_mwh.iloc[1] != pytest.approx(days.start_mwh.iloc[1])
    moved = 0.8 * days.charged_mwh - days.discharged_mwh / 0.8
    assert 300 + moved.sum() == pytest.approx(days.end_mwh.iloc[-1])
    assert not days.shortfall[:-1].any() and days.verified.all()


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_the_day_is_fitted_to_its_date(make_case, minutes):
    per_hour = 60 // minutes
    case = make_case(24, timezone="Europe/Brussels")
    hours = np.repeat(np.arange(24.0), per_hour)
    case = replace(
        case, day=replace(case.day, load_mw=hours + 900, wind_mw=hours, period_minutes=minutes)
    )
    assert on_date(case, dt.date(2021, 6, 1), None) == case
    for date, expected in [
        (dt.date(2021, 3, 28), [0, 1, *range(3, 24)]),
        (dt.date(2021, 10, 31), [0, 1, 2, *range(2, 24)]),
    ]:
        assert on_date(case, date, None).day.wind_mw == tuple(np.repeat(expected, per_hour))


def test_each_day_takes_its_own_load_and_gaps_are_left_out(make_case, signal, tmp_path):
    index = pd.date_range("2021-05-01", periods=4 * 24, freq="h", tz="UTC", name="time")
    load = pd.DataFrame({"load_mw": 800 + 4 * np.arange(96), "wind_mw": np.arange(96)}, index)
    load.drop(index[30]).to_csv(tmp_path / "load.csv")
    gappy = signal.drop(pd.Timestamp("2021-05-03 09:00Z"))
    with pytest.warns(DataWarning, match="1 day.s. are left out") as caught:
        result = backtest(
            make_case(24),
            gappy,
            first="2021-05-01",
            last="2021-05-04",
            load_and_wind=tmp_path / "load.csv",
            **ONE,
        )
    assert len(caught) == 2 and [date.day for date in result.skipped] == [2, 3]
    assert result.days.start_mwh.tolist() == [300, 300]
    assert result.days.expected_profit.nunique() == 2


def test_a_tight_state_lowers_the_target_and_keeps_the_limits(make_case, signal):
    case = make_case()
    case = replace(case, unit=replace(case.unit, charge_mw=1, initial_mwh=10, held_up_mw=60))
    plan = planning.lenient(case, fit(case, signal))
    first = plan.send(None)
    job = plan.send(None)  # as if the first had no schedule, which it has not: 1 MW cannot refill
    assert first.case.unit.end_mwh == 50 and 0 <= job.case.unit.end_mwh < 10
    answer = solve(job.case, job.data)
    with pytest.raises(StopIteration) as done:
        plan.send(answer)
    found, remark = done.value.value
    assert (remark, found.case) == ("target lowered", case)
    assert found.periods.lowest_mwh.min() > -1e-6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"first": "2021-01-02"}, "no whole day of activation is known"),
        ({"first": "2030-01-01", "last": "2030-01-02"}, "covers 2021-01-01 to 2021-07-19"),
        ({"last": "2021-01-01"}, "lies before"),
        ({"last": "9999-01-01"}, "out of range"),
        ({"first": "May"}, "not a date"),
        ({"refit_days": -1}, "refit_days"),
        ({"reset_daily": False}, "needs a whole day"),
    ],
)
def test_refusals(make_case, signal, arguments, message):
    usual = {"first": "2021-05-01", "last": "2021-05-02", "reset_daily": True}
    with pytest.raises(InputError, match=message):
        backtest(make_case(), signal, **usual | arguments, **ONE)


def test_bids_from_an_unknown_state_get_a_warning(make_case, signal):
    case = make_case(24, risk=Risk(worst_case=True))
    until_noon = signal["2021-04-25":"2021-05-02 12:00"].drop(pd.Timestamp("2021-05-02 09:00Z"))
    with pytest.warns(DataWarning, match="bids for 2021-05-03 start from the case's state"):
        result = backtest(case, until_noon, first="2021-05-01", last="2021-05-03", **ONE)
    assert result.upcoming[dt.date(2021, 5, 3)].case.unit == case.unit


def test_a_day_that_fails_is_named(make_case, signal):
    rules = {"first": "2021-05-01", "last": "2021-05-01", "reset_daily": True}
    with pytest.raises(NoSchedule, match=r"2021-05-01: .*allow more time"):
        backtest(make_case(), signal[:"2021-05-01"], **rules, **ONE, time_limit=1e-9)
    with pytest.raises(InputError, match=r"2021-05-01 can be settled: .*any price"):
        backtest(make_case(generators=()), signal[:"2021-05-01"], **rules, **ONE)
