import gzip
import io
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ess_market import DataWarning, InputError, ReadOptions, read_activation

pytestmark = pytest.mark.filterwarnings("error")


def signal(start="2021-10-30 20:00", periods=600, freq="min"):
    """Crosses the night on which central Europe's clocks go back."""
    random = np.random.default_rng(0)
    index = pd.date_range(start, periods=periods, freq=freq, tz="UTC", name="time", unit="ns")
    values = random.integers(0, 6000, (periods, 2)) / 4 * (random.random((periods, 2)) < 0.6)
    return pd.DataFrame(values, index, ["up_mw", "down_mw"])


CLEAN = signal()
LOCAL = CLEAN.index.tz_convert("Europe/Brussels")


def table(stamps="%Y-%m-%dT%H:%M:%SZ", frame=CLEAN):
    texts = frame.index.strftime(stamps) if isinstance(stamps, str) else stamps
    return frame.reset_index(drop=True).assign(time_utc=texts)[["time_utc", "up_mw", "down_mw"]]


TEXT = table().to_csv(index=False, lineterminator="\n")
HEADER, *ROWS = TEXT.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", tz=None, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_activation(path, tz=tz, options=ReadOptions(**options))

    return read


def same(found, expected=CLEAN):
    pd.testing.assert_frame_equal(found, expected, check_freq=False, atol=1e-6)


def zipped(text):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("export/data.csv", text)
    return content.getvalue()


RESAVED = {
    "clean": TEXT,
    "bom and crlf": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": TEXT.replace("\n", "\r").rstrip(),
    "utf-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "code page": ("Réserve activée\n\n" + TEXT).encode("cp1252"),
    "trailing separators": "\n".join([HEADER, *(f"{row}," for row in ROWS)]),
    "remark": "\n".join([HEADER, *ROWS[:300], "# checked on 3 May, 12:00", *ROWS[300:]]),
    "decimal comma": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal comma": table().to_csv(index=False, decimal=","),
    "thousands": table().to_csv(index=False, float_format="{:,.2f}".format),
    "thousands points": table()
    .to_csv(index=False, sep=";", float_format="{:,.2f}".format)
    .translate(str.maketrans(".,", ",.")),
    "pipes": TEXT.replace(",", " | "),
    "spaces": TEXT.replace(",", "   "),
    "capitals": TEXT.upper(),
    "words": "\n".join(["Time (UTC),Upward activation [MW],Downward activation in MW", *ROWS]),
    "title and blanks": "\n".join(["Report,,", "# by,me", "", HEADER, *ROWS[:9], ",,", *ROWS[9:]]),
    "units row": "\n".join(["time_utc,up,down", ",MW,MW", *ROWS]),
    "header again": "\n".join([HEADER, *ROWS[:9], HEADER, *ROWS[9:]]),
    "footer": TEXT + "\nExported on 3 May 2022\n",
    "newest first": "\n".join([HEADER, *ROWS[::-1]]),
    "shuffled": table().sample(frac=1, random_state=0),
    "columns reversed": table().iloc[:, ::-1],
    "unnamed index": CLEAN.rename_axis(None).to_csv(),
    "downward negative": table().assign(down_mw=lambda frame: -frame.down_mw),
    "offsets": table(LOCAL.strftime("%Y-%m-%d %H:%M%z")),
    "zone names": table(LOCAL.strftime("%d.%m.%Y %H:%M %Z")),
    "day first": table("%d/%m/%Y %H:%M"),
    "month first": table("%m/%d/%y %I:%M:%S %p"),
    "month names": table("%a, %d %b %Y %H:%M"),
    "month name first": table("%B %d, %Y %H:%M"),
    "basic": table("%Y%m%dT%H%M%SZ"),
    "digits": table("%Y%m%d%H%M"),
    "no padding": table([f"{t.day}-{t.month}-{t.year} {t.hour}:{t:%M}" for t in CLEAN.index]),
    "unix": table(CLEAN.index.asi8 // 10**9),
    "unix ms": table(CLEAN.index.asi8 // 10**6),
    "serial": table(CLEAN.index.asi8 / 86400e9 + 25569),
    "two columns": table("%H:%M").assign(Date=CLEAN.index.strftime("%Y-%m-%d")),
    "zone by the date": table("%H:%M")
    .rename(columns={"time_utc": "Time"})
    .assign(**{"Date (UTC)": CLEAN.index.date}),
    "kW": (CLEAN * 1000).set_axis(["up (kW)", "down (kW)"], axis=1).to_csv(),
    "MWh": (CLEAN / 60).set_axis(["up_mwh", "down_mwh"], axis=1).to_csv(),
    "gzip": gzip.compress(TEXT.encode()),
    "zip": zipped(TEXT),
    "json": table().to_json(orient="records"),
    "json lines": table().to_json(orient="records", lines=True),
}


@pytest.mark.parametrize("name", RESAVED)
def test_resaved_files_read_like_the_clean_one(read, name):
    same(read(RESAVED[name]))


def test_workbook(tmp_path):
    pytest.importorskip("openpyxl")
    with pd.ExcelWriter(path := tmp_path / "data.xlsx") as book:
        pd.DataFrame({"About": ["notes"]}).to_excel(book, sheet_name="notes")
        CLEAN.tz_localize(None).rename_axis("time_utc").to_excel(book, sheet_name="a", startrow=2)
    same(read_activation(path))
    with pd.ExcelWriter(path, mode="a") as book:
        table(frame=CLEAN * 2).to_excel(book, sheet_name="b")
    with pytest.raises(InputError, match=r"sheets a, b: .*--sheet"):
        read_activation(path)
    same(read_activation(path, options=ReadOptions(sheet="b")), CLEAN * 2)


@pytest.mark.parametrize("frame", [CLEAN, CLEAN.set_axis(LOCAL), table()])
def test_parquet(read, frame):
    pytest.importorskip("pyarrow")
    same(read(frame.to_parquet()))


@pytest.mark.parametrize("start", ["2021-10-30 20:00", "2021-03-27 20:00"])
@pytest.mark.parametrize("order", [1, -1])
def test_local_stamps_through_a_clock_change(read, start, order):
    frame = signal(start)
    local = frame.tz_convert("Europe/Brussels").tz_localize(None).reset_index()[::order]
    same(read(local, data_tz="Europe/Brussels"), frame)
    with pytest.warns(DataWarning, match=r"read in Europe/Brussels.*--data-tz"):
        same(read(local, tz="Europe/Brussels"), frame)


def test_a_time_that_the_zone_skips_is_refused(read):
    naive = signal("2021-03-27 20:00").tz_localize(None).reset_index()
    with pytest.raises(InputError, match=r"does not exist in Europe/Brussels.*--data-tz"):
        read(naive, data_tz="Europe/Brussels")


def test_stamps_at_the_end(read):
    same(read(table(frame=CLEAN.shift(freq="min")), stamps="end"))


def test_day_or_month_first(read):
    frame = signal("2021-04-03", 100)
    text = table("%d/%m/%Y %H:%M", frame)
    with pytest.raises(InputError, match=r"line 2.*'03/04/2021 00:00'.*--date-order"):
        read(text)
    same(read(text, date_order="dmy"), frame)
    assert read(text, date_order="mdy").index[0] == pd.Timestamp("2021-03-04", tz="UTC")
    frame = signal("2021-04-03 23:00", 100)
    with pytest.warns(DataWarning, match="month first, which makes them consecutive"):
        same(read(table("%m/%d/%Y %H:%M", frame)), frame)


def test_power_or_energy(read):
    text = "time_utc,up,down\n2021-01-01 00:00,10,1\n2021-01-01 00:15,20,2\n"
    with pytest.raises(InputError, match=r"MW or in MWh.*--quantity-unit"):
        read(text)
    for unit, up in (("MW", 10), ("MWh", 40)):
        with pytest.warns(DataWarning, match=r"coarser than a minute.*understated"):
            assert read(text, quantity_unit=unit).up_mw.tolist() == [up] * 15 + [2 * up] * 15


def test_sign_of_a_signed_column(read):
    text = "time_utc,activation_mw\n2021-01-01 00:00,10\n2021-01-01 00:01,-4\n"
    with pytest.warns(DataWarning, match="--down-sign"):
        assert read(text).values.tolist() == [[10, 0], [0, 4]]
    assert read(text, down_sign="negative").values.tolist() == [[10, 0], [0, 4]]
    assert read(text, down_sign="positive").values.tolist() == [[0, 10], [4, 0]]


def test_decimal_or_thousands(read):
    text = "time_utc;up_mw;down_mw\n2021-01-01 00:00;1.250;0\n2021-01-01 00:01;3;0\n"
    with pytest.raises(InputError, match=r"line 2.*'1.250'.*--decimal"):
        read(text)
    assert read(text, decimal=",").up_mw.tolist() == [1250, 3]
    assert read(text, decimal=".").up_mw.tolist() == [1.25, 3]


def test_an_option_meant_for_another_file_does_not_override_this_one(read):
    same(read(TEXT, decimal=",", data_tz="Asia/Tokyo"))
    same(read(RESAVED["day first"], date_order="mdy"))
    with pytest.warns(DataWarning, match="is in MW, so --quantity-unit is not used"):
        same(read(TEXT, quantity_unit="MWh"))


def test_columns_named_by_hand(read):
    text = "\n".join(["when,a,b", *ROWS])
    with pytest.raises(InputError, match=r"'when', 'a', 'b'.*--column up=HEADER"):
        read(text)
    same(read(text, columns={"time": "When", "up": "a", "down": "b"}, quantity_unit="MW"))


def test_gaps_stay_unknown(read):
    rows = [*ROWS[:10], *ROWS[15:20], ROWS[20].rsplit(",", 1)[0] + ",n/a", *ROWS[21:]]
    with pytest.warns(DataWarning, match=r"gaps .2, 6 minutes in all.*2021-10-30T20:10"):
        found = read("\n".join([HEADER, *rows]))
    expected = CLEAN.copy()
    expected.iloc[[10, 11, 12, 13, 14, 20]] = np.nan
    same(found, expected)


def test_duplicates(read):
    with pytest.warns(DataWarning, match=r"1 duplicate.*lines 5 and 602.*agree"):
        same(read(TEXT + ROWS[3]))
    with pytest.warns(DataWarning) as caught:
        found = read(TEXT + ROWS[3][:20] + ",1,2")
    assert "1 disagree" in str(caught[0].message)
    assert np.flatnonzero(found.up_mw.isna()).tolist() == [3]


def test_frozen_stretch(read):
    frame = CLEAN.copy()
    frame.iloc[60:240] = 7.0
    with pytest.warns(DataWarning, match=r"frozen.*3 hours from 2021-10-30T21:00"):
        same(read(table(frame=frame)), frame)


def test_totals_are_not_data(read):
    with pytest.warns(DataWarning, match="line 602 .'Total'"):
        same(read(TEXT + "Total,999,999"))


def test_several_files(tmp_path):
    paths = [tmp_path / name for name in "ab"]
    table(frame=CLEAN[300:]).to_csv(paths[0], index=False)
    table(frame=CLEAN[:310]).to_csv(paths[1], index=False, sep=";")
    with pytest.warns(DataWarning, match=r"10 minutes .* duplicates .* 0 of them disagree"):
        same(read_activation(paths))


def with_row(row):
    return "\n".join([HEADER, *ROWS[:5], row, *ROWS[6:]])


REFUSED = {
    "is empty": "",
    "no data rows": HEADER,
    "no row of column names": "\n".join(ROWS),
    "line 7, column 'up_mw': 'about 3' is not a number": with_row(ROWS[5][:20] + ",about 3,1"),
    "line 7, column 'up_mw': '1e999' is not finite": with_row(ROWS[5][:20] + ",1e999,1"),
    "line 7, column 'up_mw': '999999' means": with_row(ROWS[5][:20] + ",999999,1"),
    "line 7, column 'time_utc': '2021-02-30T00:00Z' is not a": with_row("2021-02-30T00:00Z,1,1"),
    "line 7, column 'time_utc': '' is not a time": with_row(",1,1"),
    "line 7: 4 cells under 3": with_row(ROWS[5][:20] + ",1,5,1"),
    "quote that is never closed": with_row(ROWS[5][:20] + ',"1,1'),
    "limit is 60 years": with_row("2121-10-30T20:05:00Z,1,1"),
    "opposite sign.*--down-sign": table().assign(down_mw=lambda frame: frame.down_mw - 300),
    "no column of downward": table().drop(columns="down_mw"),
    "could each be the up column": table().assign(upward=1),
    "different values for most times": pd.concat([table(), table(frame=CLEAN + 1)]),
    "single time stamp": f"{HEADER}\n{ROWS[0]}",
    "damaged or cut short": gzip.compress(TEXT.encode())[:-99],
    "not valid JSON": '[{"time": 1,]',
    "a web page": "<!DOCTYPE html><p>Sign in",
    "xls or password": b"\xd0\xcf\x11\xe0" + bytes(99),
    "is not a table": bytes(range(4)) * 999,
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_the_cause(read, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        read(REFUSED[message])


def test_unreadable_paths(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.csv"):
        read_activation(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="it is a folder"):
        read_activation(tmp_path)


@pytest.mark.parametrize(
    ("limit", "content", "message"),
    [
        ("MAX_BYTES", TEXT, "holds more than"),
        ("MAX_BYTES", gzip.compress(TEXT.encode() + b"\n" * 10**6), "unpacks to more than"),
        ("MAX_BYTES", zipped(TEXT), "more than"),
        ("MAX_DOCUMENT_BYTES", json.dumps([{"time": 0}] * 9999), "limit for a JSON file"),
        ("MAX_ROWS", TEXT + "\n" * 20_000, "more than 10,000 rows"),
    ],
    ids=["plain", "gzip", "zip", "json", "rows"],
)
def test_limits(read, monkeypatch, limit, content, message):
    monkeypatch.setattr(f"ess_market._limits.{limit}", 10_000)
    with pytest.raises(InputError, match=message):
        read(content)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.integers(0, 200), st.sampled_from([*'\n\r",;:-+.0T9 é\0', "", "1e9"])),
        max_size=4,
    )
)
def test_damage_gives_a_signal_or_a_refusal(tmp_path_factory, edits):
    characters = list(TEXT[: TEXT.index("\n", 220)])
    for position, text in edits:
        characters[position] = text
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes("".join(characters).encode())
    with warnings.catch_warnings(), pytest.MonkeyPatch.context() as patch:
        warnings.simplefilter("ignore", DataWarning)
        patch.setattr("ess_market._limits.MAX_YEARS", 1)
        try:
            found = read_activation(path)
        except InputError as error:
            assert "damaged.csv" in str(error)
        else:
            assert len(found.dropna()) and (found.dropna().to_numpy() >= 0).all()


@pytest.mark.parametrize(
    ("zone", "minutes"),
    [
        ("UTC+5:30", 330),
        ("GMT-03:30", -210),
        ("UTC+0545", 345),
        ("UTC+2", 120),
        ("UTC + 1", 60),
        ("UTC\u20135", -300),
        ("UTC - 5:30", -330),
    ],
)
def test_an_offset_in_the_header(read, zone, minutes):
    local = (CLEAN.index + pd.Timedelta(minutes=minutes)).strftime("%Y-%m-%d %H:%M")
    same(read(table(local).rename(columns={"time_utc": f"time ({zone})"})))


def test_a_short_row_beside_a_long_one_is_not_taken_for_two_whole_ones(read):
    short, long = ROWS[5].rsplit(",", 1)[0], ROWS[6] + ",7"
    with pytest.raises(InputError, match="line 8: 4 cells"):
        read("\n".join([HEADER, *ROWS[:5], short, long, *ROWS[7:]]))
