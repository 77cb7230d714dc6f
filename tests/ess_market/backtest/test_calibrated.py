from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ess_market import DataWarning, backtest, schedule, settle
from ess_market._calibration.account import CREDIT, LIMIT, Account
from ess_market._calibration.ladder import RUNGS

ONE = {"workers": 1, "threads": 1}


@settings(deadline=None, derandomize=True)
@given(st.floats(0, 1), st.lists(st.booleans(), min_size=40, max_size=200), st.integers(0, 2))
def test_misses_never_pass_the_limit(epsilon, outcomes, delay):
    """Whatever happens on the days on which the account allows any risk."""
    account, misses = Account(epsilon), []
    for day, missed in enumerate([True] * 12 + outcomes):
        account.advance(day - delay)
        misses.append(missed and not account.exhausted)
        account.add(day + 1, misses[-1])
    excess = np.cumsum([0, *(np.array(misses) - epsilon)])
    assert excess.max() <= LIMIT + 1e-9
    assert (excess - np.minimum.accumulate(excess)).max() <= LIMIT + CREDIT + 1e-9


def test_the_promise_holds_through_a_drift_that_breaks_the_papers_method(make_case, signal):
    drifting = signal.copy()
    drifting.loc["2021-04-01":, "up_mw"] = drifting.loc["2021-04-01":, "up_mw"] * 3 + 25

    def run(case):
        rules = {"first": "2021-04-01", "last": "2021-07-19", "reset_daily": True, "refit_days": 0}
        return backtest(case, drifting, **rules, **ONE)

    case = make_case(epsilon=0.1)
    paper, calibrated = run(case), run(make_case(epsilon=0.1, guarantee="calibrated"))
    worst = run(replace(case, risk=replace(case.risk, worst_case=True)))
    assert paper.reliability < 0.7
    assert worst.reliability == 1
    assert ((~calibrated.days.reliable) - 0.1).cumsum().max() <= LIMIT
    assert calibrated.days.protection.iloc[-1] > calibrated.days.protection.iloc[0]
    assert calibrated.days.protection.lt(RUNGS).any()


def test_a_single_schedule_keeps_its_promise_on_like_days(make_case, signal):
    found = {
        epsilon: schedule(make_case(epsilon=epsilon, guarantee="calibrated"), signal[:"2021-05-15"])
        for epsilon in (0, 0.1, 0.5)
    }
    assert found[0].expected_profit < found[0.1].expected_profit < found[0.5].expected_profit
    for epsilon, result in found.items():
        assert "calibrated to epsilon" in result.notes[-1]
        assert settle(result, signal["2021-05-16":]).reliability >= 1 - epsilon


def test_too_few_days_give_the_worst_case_and_a_warning(make_case, signal):
    with pytest.warns(DataWarning, match="only 5 whole days.*too few"):
        found = schedule(make_case(epsilon=0.1, guarantee="calibrated"), signal[:"2021-01-05"])
    assert "worst case" in found.notes[-1]


def test_the_unit_stays_out_where_even_the_worst_case_can_fail(make_case, signal, monkeypatch):
    monkeypatch.setattr("ess_market._calibration.account.LIMIT", 0.5)
    case = make_case(24, epsilon=0.1, guarantee="calibrated")
    days = backtest(case, signal, first="2021-05-01", last="2021-05-01", **ONE).days
    expected = {"remark": ["stayed out"], "reliable": [True], "end_mwh": [300.0], "profit": [0.0]}
    pd.testing.assert_frame_equal(days[list(expected)], pd.DataFrame(expected, days.index))


def test_the_day_still_running_counts_as_a_possible_miss(make_case, signal, monkeypatch):
    """So tomorrow's bids are those that a later backtest settles."""
    monkeypatch.setattr("ess_market._calibration.account.LIMIT", 1.5)  # room for one open day
    case = make_case(epsilon=0, guarantee="calibrated")
    unit, reserve = replace(case.unit, held_up_mw=1), replace(case.reserve, lead_hours=23)
    case = replace(case, unit=unit, reserve=reserve)
    rules = {"first": "2021-01-09", "last": "2021-01-11", "reset_daily": True}
    today = backtest(case, signal[:"2021-01-10 01:00"], **rules, **ONE)
    later = backtest(case, signal[:"2021-01-11"], **rules, **ONE).days
    assert later.remark.tolist() == ["", "stayed out", "stayed out"]
    assert [plan.expected_profit for plan in today.upcoming.values()] == [0, 0]
