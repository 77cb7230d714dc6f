"""Small files in the shape of real exports, with invented numbers, read through the commands."""

# ruff: noqa: E501

import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

import ess_market as ess

EXPORTS = Path(__file__).with_name("exports")
ONSHORE, OFFSHORE = (f"Wind {side}shore [MWh] Originalauflösungen" for side in ("On", "Off"))
PUMPED = "Netzlast inkl. Pumpspeicher [MWh] Originalauflösungen"


@pytest.fixture(autouse=True)
def _among_the_exports(monkeypatch):
    monkeypatch.chdir(EXPORTS)


@pytest.fixture
def inspect(cli, tmp_path):
    def run(line, text=None):
        name, *flags = shlex.split(line)
        if text is not None:
            (name := tmp_path / name).write_text(text, encoding="utf-8")
        return cli("inspect", name, *flags, "--json")

    return run


@pytest.mark.parametrize(
    ("line", "facts"),
    [
        (f"smard_two_wind.csv --column 'wind={ONSHORE}' --column 'wind={OFFSHORE}'", {"wind": 5520}),
        ("smard_two_wind.csv", {"wind": 5520, "start": "2024-03-14T23:00:00Z"}),
        (f"smard_two_wind.csv --column 'wind={OFFSHORE}'", {"wind": 1060}),
        ("smard_load.csv", {"load": 40461}),
        (f"smard_load.csv --column 'load={PUMPED}'", {"load": 42063}),
        (f"smard_load.csv --column 'load={PUMPED[:50]}'", {"load": 42063}),
        ("rte_offset_column.csv --column 'load=Consommation (MW)'", {"start": "2021-12-14T23:00:00Z"}),
        ("rte_offset_column.csv", {"load": 60015, "wind": 3015}),
        ("entsoe_generation_long.csv --column 'wind=Generation (MW)'", {"wind": 4002}),
        ("entsoe_generation_long.csv", {"wind": 4002}),
        ("entsoe_onshore.csv", {"wind": 3023}),
        ("opsd.csv", {"load": 4401.5, "wind": 251, "start": "2020-01-15T00:00:00Z"}),
        ("tennet_frr_kwh.json", {"up": 8.06, "down": 4.06, "start": "2025-02-14T23:00:00Z"}),
    ],
)  # fmt: skip
def test_an_export_is_read_as_it_is(inspect, line, facts):
    found = inspect(line).json
    assert {key: found.get(key, found.get(f"mean_{key}_mw")) for key in facts} == pytest.approx(
        facts
    )
    assert [warning for warning in found["warnings"] if "coarser" not in warning] == []


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ntp_fcr.csv", "no aFRR rows: its 'Datenkategorie' is PRL"),
        ("regelleistung_overview.csv", "holds prices, and no activation"),
        ("tennet.xml", "is XML, which is not read"),
        (f"smard_two_wind.csv --column 'wind={ONSHORE}' --column wind=Sea", "no column 'Sea'"),
        ("smard_load.csv --column wind=Sea", re.escape(repr(PUMPED))),
        ("opsd.csv --column time=utc_timestamp --column time=cet_cest_timestamp", "each be the time"),
    ],
)  # fmt: skip
def test_a_refusal_names_the_true_cause(inspect, line, message):
    result = inspect(line)
    assert result.code == 2 and re.search(message, result.err)


def test_the_remedy_for_a_lone_column_works_when_pasted(inspect):
    remedy = re.search('--column "signed=Imbalance Volume"', inspect("entsoepy_series.csv").err)
    assert inspect(f"entsoepy_series.csv {remedy[0]}").json["mean_down_mw"] == 32


def test_a_stated_unit_comes_before_the_flag(inspect):
    result = inspect("tennet_frr_kwh.json --quantity-unit MWh")
    assert result.json["mean_up_mw"] == pytest.approx(8.06)
    assert "is in kWh, so --quantity-unit is not used" in result.err


def test_load_above_the_fleet_is_doubted(cli, files):
    quick = ("--levels", 1, "--activation", files.train, "--json")
    result = cli("schedule", "--day", "load_above_fleet.csv", *quick)
    (note,) = [note for note in result.json["notes"] if "--merit-order" in note]
    assert "18,000 MW of rival generators in 24 of 24 periods" in note
    assert f"warning: {note}" in result.err
    assert "--merit-order" not in cli("schedule", "--day", files.day, *quick).err


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("columns", [{}, {"wind": "Day-ahead (MW)"}])
def test_onshore_and_offshore_files_add_up(columns):
    files = ["entsoe_load.csv", "entsoe_onshore.csv", "entsoe_offshore.csv"]
    day = ess.read_day(files, tz="Europe/Amsterdam", options=ess.ReadOptions(columns=columns))
    assert (day.load_mw[0], day.wind_mw[0]) == (12000, 4000)


def test_files_of_wind_are_joined_in_time_and_added_as_parts(tmp_path):
    index = pd.date_range("2024-01-01", periods=24, freq="h", tz="UTC", name="time")
    ramp = pd.Series(range(24), index)

    def wind(**parts):
        for name, mw in parts.items():
            mw.to_frame("wind_mw").to_csv(tmp_path / f"{name}.csv")
        (9000 + ramp).to_frame("load_mw").to_csv(tmp_path / "load.csv")
        return list(ess.read_day([tmp_path / f"{n}.csv" for n in ("load", *parts)]).wind_mw)

    assert wind(onshore1=ramp[:9], offshore=ramp, onshore2=ramp[9:]) == list(2 * ramp)
    with pytest.warns(ess.DataWarning, match="added up as its parts"):
        assert wind(north=ramp, south=2 * ramp) == list(3 * ramp)
    with pytest.warns(ess.DataWarning, match="duplicates"):
        assert wind(first=ramp[:20], again=ramp) == list(ramp)
    with pytest.raises(ess.InputError, match="gap at 2024-01-01 20:00"):  # and not a smaller sum
        wind(onshore=ramp, offshore=ramp[:20])


START = "2024-03-14T23:00:00Z"
TWO_COUNTRIES = (
    "utc_timestamp,AT_load_actual_entsoe_transparency,AT_wind_onshore_generation_actual,"
    "BE_load_actual_entsoe_transparency,BE_wind_generation_actual,BE_wind_onshore_generation_actual\n"
    "2024-03-14T23:00:00Z,1,2,3,4,1\n2024-03-15T00:00:00Z,1,2,3,4,1\n"
)
WRITTEN = {
    "smard.csv": (
        "Start date;End date;grid load [MWh] Original resolutions;Residual load [MWh] Original resolutions\n"
        "Mar 15, 2024 12:00 AM;Mar 15, 2024 12:15 AM;10,100.25;1\n"
        "Mar 15, 2024 12:15 AM;Mar 15, 2024 12:30 AM;10,100.75;1\n",
        {"load": 40402},
    ),
    "smard_afrr.csv": (
        "Datum;Anfang;Ende;Abgerufene Menge (+) [MWh];Abgerufene Menge (-) [MWh];Netzlast\n"
        "15.03.2024;00:00;00:15;10;2,5;1\n15.03.2024;00:15;00:30;20;2,5;1\n",
        {"up": 60, "down": 10},
    ),
    "energinet.csv": (
        "HourUTC;HourDK;PriceArea;OffshoreWindLt100MW_MWh;OffshoreWindGe100MW_MWh;OnshoreWindLt50kW_MWh;GrossConsumptionMWh\n"
        "2024-03-15 00:00;2024-03-15 01:00;DK1;1,5;10;100;2000\n"
        "2024-03-15 00:00;2024-03-15 01:00;DK2;1,5;20;200;1000\n"
        "2024-03-14 23:00;2024-03-15 00:00;DK1;1,5;10;100;2000\n"
        "2024-03-14 23:00;2024-03-15 00:00;DK2;1,5;20;200;1000\n",
        {"load": 3000, "wind": 333},
    ),
    "eco2mix.xls": (
        "Périmètre\tDate\tHeures\tConsommation\tPrévision J-1\tEolien\tEolien terrestre\n"
        "France\t2024-03-15\t00:00\t50000\t1\t3000\tND\t\nFrance\t2024-03-15\t00:15\t\t1\t\t\t\n"
        "France\t2024-03-15\t00:30\t52000\t1\t4000\tND\t\nRTE ne pourra être tenu responsable\n",
        {"load": 51000, "wind": 3500, "step_seconds": 1800},
    ),
    "opsd.csv --column load=AT_load_actual_entsoe_transparency": (TWO_COUNTRIES, {"wind": 2}),
    "greece.csv": (
        "MTU (EET/EEST),Area,Actual Total Load (MW)\n"
        "15/03/2024 01:00 - 15/03/2024 02:00,BZN|GR,5\n",
        {"load": 5},
    ),
    "bulk.csv": (
        "DateTime\tResolutionCode\tAreaTypeCode\tTotalLoadValue\n"
        "2024-03-14 23:00:00.000\tPT60M\tBZN\t5\n2024-03-15 00:00:00.000\tPT60M\tBZN\t7\n",
        {"load": 6},
    ),
    "offset.csv": (
        "time,UTC offset,load_mw\n2024-03-15 00:00,+01:00,1\n2024-03-15 01:00,+01:00,3\n",
        {"load": 2},
    ),
    "twin.csv": (
        "date,time,when,load_mw\n2024-03-15,00:00,2024-03-15T00:00+01:00,1\n"
        "2024-03-15,01:00,2024-03-15T01:00+01:00,3\n",
        {"load": 2},
    ),
    "title.csv": (
        "Unit: kW\ntime,load\n2024-03-14T23:00Z,1000\n2024-03-15T00:00Z,3000\n",
        {"load": 2},
    ),
    "products.csv": (
        "time,Product,Unit,up,down\n2024-03-14T23:00Z,FCR,MW,9,9\n2024-03-14T23:00Z,aFRR,kW,1000,0\n"
        "2024-03-14T23:01Z,aFRR,kW,3000,0\n2024-03-14T23:01Z,mFRR,MW,9,9\n",
        {"up": 2},
    ),
}  # fmt: skip


@pytest.mark.parametrize("line", WRITTEN)
def test_other_files_of_these_kinds(inspect, line):
    text, facts = WRITTEN[line]
    found = inspect(line, text).json
    assert {key: found.get(key, found.get(f"mean_{key}_mw")) for key in facts} == facts
    assert (found["start"], found["gaps"]) == (START, [])


MINUTES = "\n2024-03-14T23:00Z,1,2\n2024-03-14T23:01Z,3,4\n"


@pytest.mark.parametrize(
    ("line", "text", "code", "message"),
    [
        ("opsd.csv", TWO_COUNTRIES, 2, "could each be the load column"),
        ("mFRR_2024.csv", "time,up_mw,down_mw" + MINUTES, 0, "its name says 'mfrr'"),
        ("a.csv", "Activated FCR\ntime,up_mw,down_mw" + MINUTES, 0, "its title says 'FCR'"),
        ("a.csv", "time,mFRR up,mFRR down" + MINUTES, 2, "holds mFRR, which is not aFRR"),
        ("a.csv --column up=x --column up=y", "time,x,y" + MINUTES, 2, "each be the up column"),
        ("a.csv", "time,x,y" + MINUTES, 2, "--column up=HEADER.*--column load=HEADER"),
        ("a.csv", WRITTEN["smard_afrr.csv"][0], 0, "aFRR and mFRR the same columns"),
        ("a.csv", WRITTEN["energinet.csv"][0], 0, "areas DK1, DK2 are added up"),
        ("a.csv", "time,Unit,load\n2024-01-01 00:00,MW,1\n2024-01-01 01:00,kW,2", 2, "one unit"),
        ("a.csv", "time,Production Type,MW\n2024-01-01 00:00,Solar,1", 2, "no wind rows"),
    ],
    ids=range(10),
)
def test_doubts_about_files_of_these_kinds(inspect, line, text, code, message):
    result = inspect(line, text)
    assert result.code == code and re.search(message, result.err)
