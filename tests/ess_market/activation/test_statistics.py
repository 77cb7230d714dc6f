import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ess_market as ess
from ess_market._activation.paths import cut_days
from ess_market._activation.scenarios import cluster, hourly_averaged
from ess_market._activation.statistics import cumulative_use, fit, upper_quantile
from ess_market._activation.synthetic import synthetic_history
from ess_market._study.parts.signal import energy_shares


def flat_day(periods, **options):
    return ess.Day(load_mw=[9000] * periods, wind_mw=[0] * periods, **options)


def test_a_long_horizon_follows_two_clock_changes_that_cancel():
    zone = "Africa/Casablanca"  # an hour back on 27 March 2022, and on again on 8 May
    index = pd.date_range("2022-03-20", periods=1300 * 60, freq="min", tz=zone)
    frame = pd.DataFrame({"up_mw": index.hour, "down_mw": 0.0}, index, dtype=float)
    frame.attrs["days"] = [dt.date(2022, 3, 20)]
    paths = cut_days(frame, ess.Case(day=flat_day(1300), timezone=zone))
    assert paths.by_period("up")[0, 12::24, 0].tolist() == [12] * 54


def test_a_level_includes_its_upper_edge_and_the_signal_is_clipped(signal):
    hour = [0] * 10 + [30] * 20 + [30.5] * 15 + [900] * 15
    statistics = fit(ess.Case(), signal(hour * 48, down=45), warn=False)
    assert statistics.up.probability[7] == pytest.approx([20 / 60, 15 / 60, 0, 0, 15 / 60])
    assert statistics.down.probability[7] == pytest.approx([0, 1, 0, 0, 0])  # never netted
    assert statistics.up.mean[7] == pytest.approx([50 / 60, (15 + 0.25) / 60, 0.25, 0.25, 0.25])


def test_the_window_opens_at_gate_closure_and_the_first_day_gives_no_sample(signal):
    up = np.zeros(2 * 1440)
    up[11 * 60 : 14 * 60] = 45  # two of these three hours are after gate closure
    case = ess.Case()
    use = cumulative_use(cut_days(signal(up), case), case, "up")
    assert np.isnan(use[0]).all()
    assert use[1, 0] == pytest.approx([2 / 13, 1 / 13, 0, 0, 0])
    assert use[1, 23] == pytest.approx([2 / 36, 1 / 36, 0, 0, 0])


@pytest.mark.parametrize(("risk", "expected"), [(0, 10), (0.09, 10), (0.1, 9), (0.3, 7), (1, 1)])
def test_the_quantile_is_the_least_sample_that_covers_enough(risk, expected):
    samples = np.array([4, 9, np.nan, 1, 2, 10, 3, 5, 6, 8, 7])
    assert upper_quantile(samples[:, None], risk) == [expected]


def test_gaps_are_not_zeros(signal):
    up = np.full(4 * 1440, 150.0)
    up[1500:1520] = up[3000:3700] = np.nan
    statistics = fit(ess.Case(), signal(up), warn=False)
    assert statistics.up.probability[:, -1] == pytest.approx(1)
    assert statistics.up.mean == pytest.approx(np.ones((24, 5)))


def test_missing_rows_are_gaps_and_order_does_not_matter(history):
    holed = history.copy()
    holed.iloc[5000:9000] = np.nan
    expected, got = (fit(ess.Case(), h) for h in (holed, holed.dropna()[::-1]))
    assert np.array_equal(got.up.quantile, expected.up.quantile)


def test_the_worst_case_changes_the_limits_only(history):
    usual, worst = (fit(ess.Case(risk=ess.Risk(worst_case=w)), history).up for w in (False, True))
    assert (worst.quantile == 1).all()
    assert np.array_equal(worst.typical, usual.mean)


def test_the_median_is_an_option(history):
    case = ess.Case(risk=ess.Risk(target="median"))
    use = cumulative_use(cut_days(history, case), case, "up")
    assert fit(case, history).up.typical[-1] == pytest.approx(np.nanmedian(use[:, -1], axis=0))


def test_quarter_hours_agree_with_hours(history):
    hours = fit(ess.Case(), history).up
    quarters = fit(ess.Case(day=flat_day(96, period_minutes=15)), history).up
    assert quarters.probability.reshape(24, 4, 5).mean(axis=1) == pytest.approx(hours.probability)
    assert quarters.quantile[3::4] == pytest.approx(hours.quantile)


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        (dt.date(2021, 3, 28), [0, 1, *range(3, 24)]),
        (dt.date(2021, 10, 31), [0, 1, 2, *range(2, 24)]),
    ],
)
@pytest.mark.parametrize("dated", [True, False])
def test_days_with_a_clock_change(signal, date, clock, dated):
    zone = "Europe/Brussels"
    case = ess.Case(timezone=zone, day=flat_day(len(clock), date=date if dated else None))
    counter = signal(np.arange(5 * 1440), start=str(date - dt.timedelta(days=2)), tz=zone)
    days = cut_days(counter, case).by_period("up")
    assert list(days[0, :, 0] / 60) == clock  # an ordinary day is matched by its clock
    assert (np.diff(days[2].ravel()) == 1).all()  # the day itself has each of its minutes once


def test_a_skipped_hour_is_replaced_by_a_whole_hour(signal):
    zone = "Europe/Brussels"
    case = ess.Case(timezone=zone, day=flat_day(96, period_minutes=15))
    days = cut_days(signal(np.arange(23 * 60), start="2021-03-28", tz=zone), case)
    assert list(days.by_period("up")[0, 8:16, 0]) == [120, 135, 150, 165] * 2


def test_a_coarse_signal_is_held_over_its_step(signal):
    hourly = signal(np.repeat(np.arange(72.0), 60))
    case = ess.Case(day=flat_day(48, period_minutes=30))
    expected, got = (fit(case, h, warn=False).up for h in (hourly, hourly[::60]))
    assert got.quantile == pytest.approx(expected.quantile)


def test_too_few_days_get_a_warning(history):
    with pytest.warns(ess.DataWarning, match="only 9 days .* 98 % quantile.* 50"):
        fit(ess.Case(), history[: 10 * 1440])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda h: h[:1440], "no whole day"),
        (lambda h: h.tz_localize(None), "time zone"),
        (lambda h: -h, "not negative"),
        (lambda h: h.up_mw, "DataFrame"),
        (lambda h: pd.concat([h, h[:1]]), "two rows for 2015-01-01"),
        (lambda h: h * np.nan, "no value"),
    ],
)
def test_unusable_activation_is_refused(history, spoil, message):
    with pytest.raises(ess.InputError, match=message):
        fit(ess.Case(), spoil(history[:4320]))


def test_splits_share_no_day(history):
    for how, count in (({"test_every": 4}, 30), ({"test_from": dt.date(2015, 4, 11)}, 20)):
        parts = ess.split_history(history, "UTC", **how)
        train, test = (cut_days(part, ess.Case()) for part in parts)
        assert (len(train), len(test)) == (120 - count, count)
        assert not set(train.dates) & set(test.dates)
        assert train.synthetic and test.synthetic
    assert "days" not in history.attrs
    with pytest.raises(ess.InputError, match="runs from 2015-01-01"):
        ess.split_history(history, "UTC", test_from="2016-01-01")
    with pytest.raises(ess.InputError, match="unknown time zone"):
        ess.split_history(history, "Brussels", test_every=2)


def test_the_synthetic_signal_has_the_papers_shares_and_persists():
    train, _ = synthetic_history("UTC")
    shares = energy_shares(cut_days(train, ess.Case()), ess.Case())
    assert list(shares.iloc[[0, -1], 0]) == pytest.approx([40, 8], abs=1)
    assert shares.iloc[0, 2] > shares.iloc[0, 0]  # averaging favours level 1
    assert train.up_mw.autocorr(1) > 0.9
    assert train.up_mw.autocorr(60) > 0.2
    assert ess.synthetic_activation(3).equals(ess.synthetic_activation(3))


def test_scenarios_keep_the_mean_of_the_hourly_days(history, short_case):
    paths = cut_days(history, short_case)
    scenarios = cluster(paths, short_case, 4)
    mean = hourly_averaged(paths, short_case).by_period("up").mean(axis=(0, 2))
    assert scenarios.weight @ scenarios.up == pytest.approx(mean)
    assert scenarios.up.shape == (4, 3)
    assert len(cluster(paths.take(slice(3)), replace(short_case), 50).weight) == 3


def test_a_horizon_too_long_for_its_history_is_refused(signal):
    case = ess.Case(day=flat_day(2400))
    with pytest.raises(ess.InputError, match="shorten the history or the horizon"):
        cut_days(signal(np.zeros(1100 * 1440)), case)
