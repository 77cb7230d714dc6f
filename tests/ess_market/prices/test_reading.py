"""The rows here are invented, in the layouts of real exports."""

import datetime as dt

import pytest

import ess_market as ess

SMARD = (
    "Datum von;Datum bis;Belgien [€/MWh] Originalauflösungen;"
    "Niederlande [€/MWh] Originalauflösungen\n"
    "01.07.2024 00:00;01.07.2024 01:00;7,00;-1,50\n"
    "01.07.2024 01:00;01.07.2024 02:00;8,00;1.200,25\n"
)
ENTSOE = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)\n"
ENTSOE += "".join(
    f"01/07/2024 0{h}:00:00 - 01/07/2024 0{h + 1}:00:00,BZN|{area},Sequence {n},{price},\n"
    for h, own in enumerate((-1.5, 1200.25))
    for area, n, price in (("BE", 1, 7), ("NL", 1, own), ("NL", 2, 9))
)
TABLES = {
    "smard": SMARD,
    "entsoe": ENTSOE,
    "former entsoe": '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"\n'
    '"01.07.2024 00:00 - 01.07.2024 01:00","-1.50","EUR"\n'
    '"01.07.2024 01:00 - 01.07.2024 02:00","1200.25","EUR"\n',
    "entsoe-py": ",0\n2024-07-01 00:00:00+02:00,-1.5\n2024-07-01 01:00:00+02:00,1200.25\n",
    "zones": "time,BE,NL\n2024-07-01T00:00+02:00,7,-1.5\n2024-07-01T01:00+02:00,8,1200.25\n",
    "cents": "time,price (ct/kWh)\n2024-07-01T00:00+02:00,-0.15\n2024-07-01T01:00+02:00,120.0250\n",
}


@pytest.fixture
def write(tmp_path):
    def file(text):
        (path := tmp_path / "table.csv").write_text(text, "utf-8")
        return path

    return file


@pytest.mark.parametrize("name", TABLES)
def test_an_export_is_read_in_its_own_zone(write, name):
    prices = ess.read_prices(write(TABLES[name]), zone="NL")
    assert prices.tolist() == [-1.5, 1200.25]
    assert prices.index[0].isoformat() == "2024-07-01T00:00:00+02:00"


@pytest.mark.parametrize(
    ("text", "zone", "message"),
    [
        (SMARD, None, "several zones.*'Belgien', 'Niederlande'.*--zone"),
        (ENTSOE, None, r"several zones.*'BZN\|BE', 'BZN\|NL'"),
        (ENTSOE, "FR", "no one zone 'FR'"),
        (TABLES["former entsoe"].replace('"EUR"', '"PLN"'), None, "line 2.*another currency"),
        (TABLES["cents"].replace("ct/kWh", "GBP/MWh"), None, "in GBP"),
        ("hour,load_mw\n0,900\n1,800\n", None, "no day-ahead prices"),
        ("hour,price\n0,12\n1,soon\n", None, "line 3.*not a number"),
    ],
)
def test_what_is_unclear_is_refused(write, text, zone, message):
    with pytest.raises(ess.InputError, match=message):
        ess.read_prices(write(text), zone=zone)


def test_real_exports_keep_their_clock_changes(shared):
    samples = shared / "data" / "samples"
    quarters = ess.read_prices(samples / "entsoe_prices_NL_2025-10-25_27_DST.csv")["2025-10-26":]
    assert quarters.iloc[[8, 12, 99]].tolist() == [3.99, 2.89, 5.84]
    assert (
        len(ess.read_prices(samples / "entsoepy_prices_LT_2024-10-26_28_DST.csv")["2024-10-27"])
        == 25
    )
    year = ess.read_prices(shared / "data" / "smard_day_ahead_prices_2024.csv.gz", zone="NL")
    assert (year.count(), len(year["2024-03-31"]), year.min()) == (8784, 23, -200)
    reserve = samples / "entsoepy_afrr_capacity_prices_LT_2025-10-25_27_DST.csv"
    assert ess.read_reserve_prices(reserve).iloc[0].to_dict() == {"up": 0.01, "down": 17.2}


def test_a_day_without_dates_is_fitted_to_the_clock(write, battery):
    prices = ess.read_prices(write("hour,price\n" + "".join(f"{h},{h}\n" for h in range(24))))
    (curve,) = ess.with_prices(battery, prices, date="2024-10-27").prices.energy
    assert curve == (0, 1, 2, *range(2, 24))
    with pytest.raises(ess.InputError, match="--date"):
        ess.with_prices(battery, prices)


def test_blocks_of_reserve_span_a_clock_change(write, battery, prices):
    rows = "".join(f"2024-10-27 {h:02}:00,{h},1\n" for h in range(0, 24, 4))
    reserve = ess.read_reserve_prices(write("time (CET/CEST),up_price,down_price\n" + rows))
    case = ess.with_prices(battery, prices, date="2024-10-27", reserve_prices=reserve)
    assert case.prices.up == (0,) * 5 + tuple(h // 4 * 4 for h in range(4, 24))


def test_scenarios_are_earlier_days_or_the_forecasts_errors(battery, prices):
    def curves(**more):
        return ess.with_prices(battery, prices, date="2024-10-22", **more).prices.energy

    assert curves(scenarios=2) == (tuple(prices["2024-10-21"]), tuple(prices["2024-10-20"]))
    assert curves(scenarios="last-week") == (tuple(prices["2024-10-15"]),)
    forecast = prices + prices.index.day
    assert curves(forecast=forecast)[0] == pytest.approx(prices["2024-10-22"].to_numpy() + 22)
    second = curves(forecast=forecast, scenarios=2)[1]
    assert second == pytest.approx(prices["2024-10-22"].to_numpy() + 22 - 20)
    with pytest.raises(ess.InputError, match=r"no price for 2024-11-01.*--scenarios"):
        ess.with_prices(battery, prices, date="2024-11-01")


def test_a_merit_order_with_a_time_column(write, short_case):
    rows = "0,gas,900,-5\n0,coal,500,30\n1,gas,900,60\n2,gas,900,70\n2,coal,400,35\n"
    gas, coal = ess.read_generators(write("hour,name,capacity_mw,cost\n" + rows), case=short_case)
    assert (gas.capacity_mw, gas.cost, coal.capacity_mw) == (900, (-5, 60, 70), (500, 0, 400))
    with pytest.raises(ess.InputError, match="no offer for 21 of the day's 24 periods"):
        ess.read_generators(write("hour,name,capacity_mw,cost\n" + rows))

    rows = "".join(f"2024-07-0{d} 0{h}:00,900,{10 * d + h}\n" for d in (1, 2) for h in range(3))
    day = ess.Day(load_mw=[1, 1], wind_mw=[0, 0], date=dt.date(2024, 7, 2))
    (only,) = ess.read_generators(write("time,capacity_mw,cost\n" + rows), case=ess.Case(day=day))
    assert only.cost == (20, 21)
