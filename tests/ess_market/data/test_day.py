import datetime as dt

import numpy as np
import pandas as pd
import pytest

from ess_market import DataWarning, Generator, InputError, ReadOptions, read_day, read_generators

pytestmark = pytest.mark.filterwarnings("error")
BRUSSELS = "Europe/Brussels"
SPRING, AUTUMN = dt.date(2022, 3, 27), dt.date(2022, 10, 30)


@pytest.fixture
def write(tmp_path):
    def write(content):
        text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
        (path := tmp_path / "day.csv").write_text(text, encoding="utf-8")
        return path

    return write


def table(**time):
    count = len(next(iter(time.values())))
    return pd.DataFrame(time | {"load_mw": 9000 + np.arange(count), "wind_mw": np.arange(count)})


def clock(minutes, first=0):
    return [f"{m // 60:02}:{m % 60:02}" for m in range(first, 1440 + first, minutes)]


@pytest.mark.parametrize(
    ("time", "minutes"),
    [
        ({"hour": range(24)}, 60),
        ({"Hour": range(1, 25)}, 60),
        ({"hour": np.arange(96) / 4}, 15),
        ({"period": range(1, 49)}, 30),
        ({"period": range(96)}, 15),
        ({"time": clock(30)}, 30),
        ({"time": clock(60, 60)}, 60),
        ({"time": [f"{a}-{b}" for a, b in zip(clock(15), clock(15, 15), strict=True)]}, 15),
    ],
)
def test_undated_tables_in_any_row_order(write, time, minutes):
    day = read_day(write(table(**time).sample(frac=1, random_state=0)))
    assert (day.period_minutes, day.date) == (minutes, None)
    assert day.wind_mw == tuple(range(1440 // minutes))


def test_periods_are_averaged_or_repeated(write):
    assert read_day(write(table(period=range(96))), period_minutes=60).wind_mw[:2] == (1.5, 5.5)
    assert read_day(write(table(period=range(24))), period_minutes=30).wind_mw[:4] == (0, 0, 1, 1)


@pytest.mark.parametrize(
    ("hours", "date", "night"),
    [
        (range(24), SPRING, (0, 1, 3, 4)),
        (range(24), AUTUMN, (0, 1, 2, 2)),
        (range(23), SPRING, (0, 1, 2, 3)),
        ([0, 1, *range(3, 24)], SPRING, (0, 1, 2, 3)),
        (range(1, 26), AUTUMN, (0, 1, 2, 3)),
        ([0, 1, 2, *range(2, 24)], AUTUMN, (0, 1, 2, 3)),
    ],
)
def test_an_undated_table_on_a_day_with_a_clock_change(write, hours, date, night):
    day = read_day(write(table(hour=hours)), date=date, tz=BRUSSELS)
    assert (len(day.wind_mw), day.wind_mw[:4]) == (23 if date == SPRING else 25, night)


@pytest.mark.parametrize(("date", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize("style", ["offsets", "local", "numbered"])
def test_a_date_is_picked_with_its_own_length(write, date, hours, minutes, style):
    ends = date - dt.timedelta(1), date + dt.timedelta(2)
    index = pd.date_range(*ends, freq=f"{minutes}min", tz=BRUSSELS, inclusive="left")
    frame = table(time=index if style == "offsets" else index.tz_localize(None))
    if style == "numbered":
        frame = table(date=index.date, period=frame.groupby(index.date).cumcount() + 1)
    day = read_day(write(frame), date=date, tz=BRUSSELS)
    per_hour = 60 // minutes
    assert day.wind_mw == tuple(range(24 * per_hour, (24 + hours) * per_hour))


DATED = table(time=pd.date_range("2022-01-01", periods=48, freq="h", tz="UTC"))
FIRST = {"date": dt.date(2022, 1, 1)}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (DATED, {}, "2022-01-01 to 2022-01-02 .*--date"),
        (DATED, {"date": dt.date(2023, 1, 1)}, "and not 2023-01-01"),
        (DATED.drop(5), FIRST, "gap at 2022-01-01 05:00"),
        (DATED.drop(columns="load_mw"), FIRST, "no load"),
        (table(hour=[*range(5), *range(6, 24)]), {}, "gap at 05:00"),
        (table(hour=[*range(24), 7]), {}, "line 26: a duplicate of the period on line 9"),
        (table(hour=range(2, 24)), {}, "begins at 02:00"),
        (table(hour=range(2424)), {}, "limit"),
        (table(hour=range(23)), {"date": dt.date(2022, 1, 1)}, "23 hours, but 2022-01-01 has 24"),
        ("hour,load_mw,wind_mw\n0,9000,1\n1,,2\n", {}, "line 3, column 'load_mw'"),
        ("hour,load_mw,wind_mw\n#REF!,9000,1\n1,9000,2\n", {}, "line 2, column 'hour'"),
        ("hour,load_mw,wind_mw\n0,9000,1\n1,-5,2\n", {}, "line 3.*negative load"),
        ("hour,load_mw,wind_mw\n0,9.600,400\n1,12.200,2.900\n", {}, "'9.600'.*--decimal"),
    ],
)
def test_refusals(write, content, options, message):
    with pytest.raises(InputError, match=f"day.csv.*{message}"):
        read_day(write(content), **options)


def test_negative_wind_counts_as_none(write):
    with pytest.warns(DataWarning, match="2 wind value"):
        day = read_day(write(table(hour=range(24)).assign(wind_mw=np.arange(24) - 2)))
    assert day.wind_mw[:4] == (0, 0, 0, 1)


def test_merit_order(write):
    text = (
        "Rivals\n\nPlant;Marginal cost (€/MWh);Capacity [GW];Up cost (EUR/MW)\n"
        "Doel;10,5;2;0\n;;;\nLiège;(3);0,45;7 €\n"
    )
    assert read_generators(write(text)) == (
        Generator(name="Doel", capacity_mw=2000, cost=10.5),
        Generator(name="Liège", capacity_mw=450, cost=-3, up_cost=7),
    )
    options = ReadOptions(columns={"capacity": "a", "cost": "b"})
    assert read_generators(write("a,b\n5,6\n"), options=options) == (
        Generator(name="G1", capacity_mw=5, cost=6),
    )
    with pytest.warns(DataWarning, match="totals on line 3"):
        assert len(read_generators(write("name,mw,price\nA,5,6\nTotal,5,6\n"))) == 1


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("A,5,", "line 2, column 'cost'"),
        ("A,-5,1", "negative capacity"),
        ("A,5,1\nA,6,2", "more than one generator"),
    ],
)
def test_merit_order_refusals(write, rows, message):
    with pytest.raises(InputError, match=message):
        read_generators(write(f"name,capacity_mw,cost\n{rows}\n"))
