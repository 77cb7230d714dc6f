import gzip
import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

from ess_market import backtest
from ess_market._cli import main

CASE = """
version = 1
[unit]
charge_mw = 60
discharge_mw = 60
energy_mwh = 100
[reserve]
levels = 1
[day]
load_mw = [9000, 12000, 13000]
wind_mw = [0, 0, 0]
"""
RANGE = ["--from", "2021-02-01", "--to", "2021-02-06", "--reset-daily"]


@pytest.fixture
def command(tmp_path, signal, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("case.toml").write_text(CASE)
    part = signal["2021-01-15":"2021-02-08"]
    part.set_axis(part.index.as_unit("s").asi8).to_csv("a.csv", index_label="time")
    return ["backtest", "case.toml", "--activation", "a.csv", *RANGE, "--workers", "1"]


def run(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_killed_run_resumes_with_nothing_lost_or_repeated(command, capsys):
    command += ["--refit-days", "1"]
    with subprocess.Popen([sys.executable, "-m", "ess_market", *command]) as process:
        while len(list(Path("cache").rglob("[!.]*.json.gz"))) < 2 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = len(list(Path("cache").rglob("[!.]*.json.gz")))
    resumed, fresh = run(capsys, *command), run(capsys, *command)
    assert 2 <= kept < 6
    assert (resumed["solves_reused"], resumed["solves"]) == (kept, 6 - kept)
    assert (fresh["solves"], fresh["days"]) == (6, 6)
    for key in ("days", "reliability", "mean_profit"):
        assert resumed[key] == fresh[key]
    assert not list(Path("cache").rglob("*.gz"))


def test_the_store_under_out(command, capsys):
    command += ["--out", "out"]
    first = run(capsys, *command)
    days = pd.read_csv("out/days.csv")
    assert (first["solves"], len(days)) == (1, 6)
    assert days.profit.mean() == pytest.approx(first["mean_profit"])
    assert "Running reliability" in Path("out/backtest.svg").read_text("utf-8")

    (path,) = Path("out/solves").iterdir()
    record = json.loads(gzip.decompress(path.read_bytes()))
    path.write_bytes(b"cut short")
    assert main(command) == 0
    out, err = capsys.readouterr()
    assert "1 model(s) solved" in err and "against a promise of 90.0%" in out
    path.write_bytes(gzip.compress(json.dumps(record | {"version": 99}).encode()))
    assert main(command) == 2
    assert "version 99" in capsys.readouterr().err


def test_a_part_of_a_day_repeats_from_a_file_as_from_the_case(command, capsys):
    Path("day.csv").write_text("hour,load_mw,wind_mw\n0,9000,0\n1,12000,0\n2,13000,0\n")
    first = run(capsys, *command, "--out", "out")
    again = run(capsys, *command, "--out", "out", "--day", "day.csv")
    assert (again["solves"], again["mean_profit"]) == (0, first["mean_profit"])


def test_a_run_with_no_schedule_still_prints_one_object(command, capsys):
    assert main([*command, "--time-limit", "0", "--json"]) == 1
    result = json.loads(capsys.readouterr().out)
    assert (result["status"], result["reliability"]) == ("unknown", None)


def test_tomorrows_schedule_never_replaces_an_input(command, capsys):
    Path("out/2021-02-06").mkdir(parents=True)
    Path("out/2021-02-06/schedule.csv").write_text("hour,load_mw,wind_mw\n0,9000,0\n1,9000,0\n")
    assert main([*command, "--out", "out", "--day", "out/2021-02-06/schedule.csv"]) == 2
    assert "is an input" in capsys.readouterr().err


def test_variants_share_equal_solves(command, capsys):
    varied = ["--vary", "epsilon=0.1,worst", "--vary", "refit-days=0,30"]
    result = run(capsys, *command, *varied)
    assert [row["name"] for row in result["runs"]][-1] == "epsilon=worst,refit-days=30"
    assert [row["promised_reliability"] for row in result["runs"]] == [0.9, 0.9, 1, 1]
    assert (result["solves"], result["runs"][-1]["reliability"]) == (2, 1)


def test_processes_and_a_dask_cluster_that_loses_a_worker_give_the_same(
    make_case, signal, tmp_path
):
    distributed = pytest.importorskip("distributed")
    signal = signal[:"2021-03-06"]
    rules = {"first": "2021-03-01", "last": "2021-03-05", "reset_daily": True, "refit_days": 1}
    alone = backtest(make_case(), signal, **rules, workers=1)
    pd.testing.assert_frame_equal(
        backtest(make_case(), signal, **rules, workers=2).days, alone.days
    )

    marker = tmp_path / "killed"

    class Killer(distributed.WorkerPlugin):
        """Kills the first worker that begins its second task."""

        started = 0

        def transition(self, key, start, finish, **_):
            import os
            import signal

            self.started += finish == "executing"
            if self.started == 2 and not marker.exists():
                marker.write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address=None,
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            client.register_plugin(Killer())
        remote = backtest(make_case(), signal, **rules, scheduler=cluster.scheduler_address)
    assert marker.exists()
    pd.testing.assert_frame_equal(remote.days, alone.days)


@pytest.mark.parametrize(("date", "minutes", "periods"), [("03-28", 30, 46), ("10-31", 15, 100)])
def test_a_day_with_a_clock_change_from_files_to_settlement(
    tmp_path, capsys, date, minutes, periods
):
    """Under steady full activation, a day earns exactly what its schedule expects."""
    day, zone = pd.Timestamp(f"2021-{date}"), "Europe/Brussels"
    ends = day - pd.Timedelta(days=4), day + pd.Timedelta(days=1)
    index = pd.date_range(*ends, freq="min", tz=zone, inclusive="left", name="time")
    pd.DataFrame({"up_mw": 150 + index.minute, "down_mw": 0}, index).to_csv(tmp_path / "a.csv")
    load = pd.DataFrame({"load_mw": 9000 + index.hour, "wind_mw": index.hour}, index)[::15]
    load.tz_localize(None).to_csv(tmp_path / "d.csv")
    flags = [
        "--activation",
        str(tmp_path / "a.csv"),
        "--day",
        str(tmp_path / "d.csv"),
        "--tz",
        zone,
    ]
    flags += ["--period-minutes", str(minutes), "--levels", "1", "--worst-case", "--workers", "1"]
    flags += ["--from", f"2021-{date}", "--to", f"2021-{date}", "--out", str(tmp_path)]
    result = run(capsys, "backtest", *flags)
    (path,) = (tmp_path / "solves").iterdir()
    assert len(json.loads(gzip.decompress(path.read_bytes()))["schedule"]["periods"]) == periods
    assert (result["days"], result["reliability"]) == (1, 1)
    assert result["mean_profit"] == pytest.approx(result["mean_expected_profit"])
    assert result["mean_profit"] > 0
