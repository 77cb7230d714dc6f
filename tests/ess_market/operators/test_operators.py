"""The operators' formats: made-up files laid out as documented, and real samples."""

import datetime as dt
import json

import numpy as np
import pandas as pd
import pytest

from ess_market import DataWarning, InputError, ReadOptions, read_activation, read_day
from ess_market._cli import main

pytestmark = pytest.mark.filterwarnings("error")
COARSE = "coarser than a minute"
BRUSSELS = "Europe/Brussels"


def day_of(date, freq="min"):
    """A local day of a signal that switches between the directions."""
    end = pd.Timestamp(date) + pd.Timedelta(days=1)
    index = pd.date_range(date, end, freq=freq, tz=BRUSSELS, inclusive="left")
    net = np.random.default_rng(1).normal(0, 60, len(index)).round(1)
    return index, np.maximum(net, 0), np.maximum(-net, 0)


def check(found, index, up, down, repeat=1, tolerance=1e-9):
    assert found.index[0] == index[0]
    np.testing.assert_allclose(found, np.repeat(np.c_[up, down], repeat, axis=0), atol=tolerance)


def elia(path, index, up, down, **more):
    stamps = [stamp.isoformat() for stamp in index]
    columns = {"Datetime": stamps, "Resolution code": "PT1M", "IGCC+": 5, "aFRR+": up}
    frame = pd.DataFrame(columns | {"aFRR -": down} | more)[::-1]
    frame.to_csv(path, sep=";", index=False, encoding="utf-8-sig", lineterminator="\r\n")
    return path


def running(index, values):
    groups = pd.Series(values).groupby(np.arange(len(index)) // 15)
    return (groups.cumsum() / (groups.cumcount() + 1)).round(3).to_numpy()


def test_elia_instantaneous(tmp_path):
    day = day_of("2023-10-29")
    check(read_activation(elia(tmp_path / "export.csv", *day)), *day)
    status = {"Quality status": ["DataIssue"] * 2 + ["Validated"] * 1498}
    with pytest.warns(DataWarning, match="2 row.s. are marked as a data issue"):
        read_activation(elia(tmp_path / "export.csv", *day, **status))


@pytest.mark.parametrize(
    ("name", "more", "options"),
    [
        ("ods061.csv", {}, {}),
        ("export.csv", {"Quarter hour": "x"}, {}),
        ("export.csv", {}, {"running_mean": True}),
    ],
)
def test_elia_running_means_are_differenced(tmp_path, name, more, options):
    index, up, down = day_of("2023-10-29")
    path = elia(tmp_path / name, index, running(index, up), running(index, down), **more)
    check(read_activation(path, options=ReadOptions(**options)), index, up, down, tolerance=0.015)


def test_running_means_are_known_by_their_values(tmp_path):
    index, up, down = day_of("2023-06-01")
    means = running(index, up), running(index, down)
    path = elia(tmp_path / "export.csv", index, *means)
    with pytest.warns(DataWarning, match="differenced; --no-running-mean"):
        check(read_activation(path), index, up, down, tolerance=0.015)
    check(read_activation(path, options=ReadOptions(running_mean=False)), index, *means)
    with pytest.raises(InputError, match="cannot be running means"):
        read_activation(elia(tmp_path / "ods128.csv", index, up, down))


def test_a_missing_running_mean_costs_the_next_minute_too(tmp_path):
    index, up, down = day_of("2023-06-01")
    keep = np.arange(len(index)) != 20
    means = running(index, up)[keep], running(index, down)[keep]
    with pytest.warns(DataWarning, match="gaps"):
        found = read_activation(elia(tmp_path / "ods128.csv", index[keep], *means))
    assert np.flatnonzero(found.up_mw.isna()).tolist() == [20, 21]


@pytest.mark.parametrize("date", ["2025-03-30", "2025-10-26"])
@pytest.mark.parametrize(("freq", "rows", "separator"), [("min", 1, ";"), ("12s", 5, ",")])
def test_tennet_is_placed_by_its_sequence_numbers(tmp_path, date, freq, rows, separator):
    index, up, down = day_of(date, freq)
    frame = pd.DataFrame(
        {
            "Timeinterval Start Loc": index.strftime("%Y-%m-%dT%H:%M:%S"),
            "Timeinterval End Loc": (index + index.freq).strftime("%Y-%m-%dT%H:%M:%S"),
            "Isp": np.arange(len(index)) + 1,
            "Power In Activated Afrr": up,
            "Power Out Activated Afrr": down,
            "Power In Igcc": 9,
        }
    )
    frame.sample(frac=1, random_state=0).to_csv(tmp_path / "t.csv", sep=separator, index=False)
    means = (values.reshape(-1, rows).mean(axis=1) for values in (up, down))
    check(read_activation(tmp_path / "t.csv"), index, *means)


@pytest.mark.parametrize(
    ("header", "form"),
    [
        (["datum", "volgnr", "tijd", "opregelen", "Afregelen"], "%d/%m/%Y"),
        (["Date", "Sequence_number", "Time", "To regulate up", "To regulate down"], "%m/%d/%Y"),
    ],
)
def test_old_tennet_exports_imply_their_date_order(tmp_path, header, form):
    index, up, down = day_of("2016-04-01")
    columns = [index.strftime(form), np.arange(1440) + 1, index.strftime("%H:%M"), up, down]
    pd.DataFrame(dict(zip(header, columns, strict=True))).to_csv(tmp_path / "t.csv", index=False)
    check(read_activation(tmp_path / "t.csv"), index, up, down)


@pytest.mark.parametrize(("label", "zone"), [("UTC", "UTC"), ("CET/CEST", BRUSSELS)])
def test_entsoe_balancing_is_energy_of_the_afrr_rows(tmp_path, label, zone):
    index, up, down = day_of("2022-10-30", "15min")
    start, end = (
        t.tz_convert(zone).strftime("%d/%m/%Y %H:%M") for t in (index, index + index.freq)
    )
    afrr = pd.DataFrame(
        {
            f"ISP ({label})": start + " - " + end,
            "Reserve Type": "Automatic Frequency Restoration Reserve (aFRR)",
            "Regulation Up - Accepted [17.1.D] (MW)": 400,
            "Regulation Up - Activated [17.1.E] (MWh)": up / 4,
            "Regulation Up - Price [17.1.F] (EUR/MWh)": 90,
            "Regulation Down - Activated [17.1.E] (MWh)": down / 4,
        }
    )
    other = afrr.assign(**{"Reserve Type": "Manual (mFRR)", afrr.columns[3]: 1})
    pd.concat([afrr, other]).sort_index(kind="stable").to_csv(tmp_path / "e.csv", index=False)
    with pytest.warns(DataWarning, match=COARSE):
        check(read_activation(tmp_path / "e.csv"), index, up, down, 15)
    other.to_csv(tmp_path / "e.csv", index=False)
    with pytest.raises(InputError, match="no aFRR rows"):
        read_activation(tmp_path / "e.csv")


@pytest.mark.parametrize(("label", "zone"), [("Zeitzone", "UTC"), ("Zeitzone von", BRUSSELS)])
def test_netztransparenz(tmp_path, label, zone):
    index, up, down = day_of("2022-10-30", "15min")
    shown, up = index.tz_convert(zone), up * 10

    def german(values):
        return [f"{value:,.3f}".translate(str.maketrans(".,", ",.")) for value in values]

    frame = pd.DataFrame(
        {
            "Datum": shown.strftime("%d.%m.%Y"),
            label: shown.strftime("%Z"),
            "von": shown.strftime("%H:%M"),
            "bis": (shown + index.freq).strftime("%H:%M"),
            "Einheit": "MW",
            "50Hertz (Positiv)": "N.A.",
            "Deutschland (Positiv)": german(up),
            "Deutschland (Negativ)": german(down),
        }
    )
    frame.to_csv(tmp_path / "n.csv", sep=";", index=False)
    with pytest.warns(DataWarning, match=COARSE):
        check(read_activation(tmp_path / "n.csv"), index, up, down, 15)


def test_old_elia_download(tmp_path):
    index, up, down = day_of("2018-03-02", "15min")
    frame = pd.DataFrame(
        {
            "Date": index.strftime("%d/%m/%Y"),
            "Quarter": index.strftime("%H:%M -> ") + (index + index.freq).strftime("%H:%M"),
            "R2+\n(MW)": up,
            "R2-\n(MW)": down,
        }
    )
    (tmp_path / "e.csv").write_text("Volumes\n\n" + frame.to_csv(sep=";", decimal=",", index=False))
    with pytest.warns(DataWarning, match=COARSE):
        check(read_activation(tmp_path / "e.csv"), index, up, down, 15)


def test_elia_wind_adds_up_its_regions(tmp_path):
    index, load, wind = day_of("2023-03-26", "15min")
    common = {"Datetime": [stamp.isoformat() for stamp in index], "Resolution code": "PT15M"}
    loads = {"Total Load": load + 9000, "Most recent forecast": 1}
    pd.DataFrame(common | loads).to_csv(tmp_path / "load.csv", sep=";", index=False)
    parts = pd.concat(
        pd.DataFrame(common | {"Region": region, "Measured & Upscaled": wind + 1})
        for region in ("Federal", "Flanders", "Wallonia")
    )
    parts.to_csv(tmp_path / "wind.csv", sep=";", index=False)
    files = [tmp_path / "load.csv", tmp_path / "wind.csv"]
    day = read_day(files, tz=BRUSSELS)
    assert (day.date, day.period_minutes, len(day.load_mw)) == (dt.date(2023, 3, 26), 15, 92)
    np.testing.assert_allclose([day.load_mw, day.wind_mw], [load + 9000, 3 * (wind + 1)])
    parts[:-1].to_csv(tmp_path / "wind.csv", sep=";", index=False)
    with pytest.raises(InputError, match="gap at 2023-03-26 23:45"):  # and not a smaller sum
        read_day(files, tz=BRUSSELS)


def inspect(capsys, path):
    assert main(["inspect", str(path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_real_activation_samples(shared, capsys):
    samples = shared / "data/samples"
    records = json.loads((path := samples / "elia_api_ods169_records_first10.json").read_text())
    points = json.loads((api := samples / "tennet_api_balance_delta_2025-02-27.json").read_text())
    points = points["Response"]["TimeSeries"][0]["Period"]["Points"]
    for file, start, raw in [
        (path, "2026-10-26T03:19", pd.DataFrame(records["results"]).filter(like="afrrvolume")),
        (api, "2025-02-26T23:00", pd.DataFrame(points).filter(like="power_afrr")),
    ]:
        facts = inspect(capsys, file)
        assert (facts["start"], facts["step_seconds"], facts["gaps"]) == (f"{start}:00Z", 60, [])
        means = [facts["mean_up_mw"], facts["mean_down_mw"]]
        assert means == pytest.approx(raw.astype(float).mean().tolist())

    old = read_activation(samples / "tennet_old_csv_dutch_2016-04-01_03.csv")
    year = read_activation(shared / "data/tennet_nl_1min_2016.csv.gz")
    assert len(old) == 3 * 1440
    pd.testing.assert_frame_equal(old, year.loc[old.index])

    with pytest.raises(InputError, match=r"holds prices, and no activation.*ods126"):
        read_activation(samples / "elia_opendata_ods047_2023-03-25_27_DST.csv")


def test_running_means_of_a_real_signal_are_recognised(shared, tmp_path):
    real = read_activation(shared / "data/samples/tennet_old_csv_dutch_2016-04-01_03.csv")[:1440]
    day = real.index, real.up_mw.to_numpy(), real.down_mw.to_numpy()
    check(read_activation(elia(tmp_path / "a.csv", *day)), *day)
    path = elia(tmp_path / "a.csv", real.index, *(running(real.index, mw) for mw in day[1:]))
    with pytest.warns(DataWarning, match="differenced"):
        check(read_activation(path), *day, tolerance=0.015)


def test_real_load_and_wind_samples(shared, capsys):
    samples = shared / "data/samples"
    for name, date, periods, night in [
        ("entsoe_load_NL_2022-03-26_28_DST.csv", dt.date(2022, 3, 27), 92, (9428, 9377)),
        ("entsoe_load_NL_2022-10-29_31_DST.csv", dt.date(2022, 10, 30), 100, (9424, 9379)),
    ]:
        with pytest.warns(DataWarning, match="no wind"):
            day = read_day(samples / name, date=date, tz=BRUSSELS)
        assert (len(day.load_mw), day.load_mw[7:9]) == (periods, night)
        with pytest.raises(InputError, match="no aFRR activation"):
            read_activation(samples / name)
    assert day.load_mw[11:13] == (9225, 9208)  # the second pass of 02:00 follows the first

    facts = inspect(capsys, path := samples / "entsoe_generation_ES_2020-10-24_26_DST.csv")
    assert (facts["kind"], facts["hours"], facts["gaps"]) == ("wind", 73, [])
    assert facts["mean_wind_mw"] == pytest.approx(
        pd.read_csv(path).filter(like="Wind").sum().sum() / 73
    )

    facts = inspect(capsys, samples / "elia_website_wind_resaved_2025-03-03.csv")
    assert (facts["start"], facts["max_wind_mw"]) == ("2025-03-03T02:30:00Z", 32.38)


def test_inspect_splits_the_energy_by_level(tmp_path, capsys):
    path = tmp_path / "a.csv"
    path.write_text("time,up_mw,down_mw\n2021-01-01T00:00Z,45,0\n2021-01-01T00:01Z,210,6\n")
    facts = inspect(capsys, path)
    assert [row["up_mwh"] for row in facts["levels"]] == pytest.approx([1, 0.75, 0.5, 0.5, 0.5])
    assert (facts["up_above_need_mwh"], facts["mean_down_mw"]) == pytest.approx((1, 3))
    assert main(["inspect", str(path)]) == 0
    assert "2021-01-01T00:00:00Z to 2021-01-01T00:02:00Z" in capsys.readouterr().out
    assert main(["inspect", str(path), "--json", "--column", "colour=red"]) == 2
    assert capsys.readouterr().out == ""
