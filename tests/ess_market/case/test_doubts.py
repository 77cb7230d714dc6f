from dataclasses import replace

import pytest

import ess_market as ess
from ess_market._case.doubts import doubts

SHORT = ess.Case(day=ess.Day(load_mw=[9000, 19500], wind_mw=[0, 1000]))


def test_load_beyond_the_rivals_counts_only_if_it_outbids_them():
    assert doubts(ess.Case()) == []
    assert "18,500 MW" in doubts(SHORT)[0] and "1 of 2 periods" in doubts(SHORT)[0]
    assert doubts(replace(SHORT, demands=[ess.Demand(bid=45)])) == []


def test_wind_that_dwarfs_the_load():
    assert "same area" in doubts(ess.Case(day=ess.Day(load_mw=[900], wind_mw=[30000])))[0]


def test_a_backtest_warns_too(history):
    case = replace(SHORT, reserve=ess.Reserve(levels=1))
    days = {"first": "2015-03-01", "last": "2015-03-02", "reset_daily": True, "workers": 1}
    with pytest.warns(ess.DataWarning, match=r"2 day.s. can hardly be meant.*--merit-order"):
        ess.backtest(case, history, **days)
