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
RANGE = ["--from", "2021-02-01", "--to", "2021-02-12", "--reset-daily"]


@pytest.fixture
def command(tmp_path, signal, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    Path("case.toml").write_text(CASE)
    part = signal[:"2021-02-12"]
    part.set_axis(part.index.as_unit("s").asi8).to_csv("a.csv", index_label="time")
    return ["backtest", "case.toml", "--activation", "a.csv", *RANGE, "--workers", "1"]


def run(capsys, *arguments):
    assert main([*arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_killed_run_resumes_with_nothing_lost_or_repeated(command, capsys):
    command += ["--refit-days", "1"]
    with subprocess.Popen([sys.executable, "-m", "ess_market", *command]) as process:
        while len(list(Path("cache").rglob("[!.]*.json.gz"))) < 3 and process.poll() is None:
            time.sleep(0.005)
        process.kill()
    kept = len(list(Path("cache").rglob("[!.]*.json.gz")))
    resumed, fresh = run(capsys, *command), run(capsys, *command)
    assert 3 <= kept < 12
    assert (resumed["solves_reused"], resumed["solves"]) == (kept, 12 - kept)
    assert (fresh["solves"], fresh["days"]) == (12, 12)
    for key in ("days", "reliability", "mean_profit"):
        assert resumed[key] == fresh[key]
    assert not list(Path("cache").rglob("*.gz"))


def test_the_store_under_out(command, capsys):
    command += ["--out", "out"]
    first = run(capsys, *command)
    days = pd.read_csv("out/days.csv")
    assert (first["solves"], len(days)) == (1, 12)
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
    rules = {"first": "2021-03-01", "last": "2021-03-10", "reset_daily": True, "refit_days": 1}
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
        threads_per_worker=1,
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
