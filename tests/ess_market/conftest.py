import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import ess_market as ess
from ess_market._cli import main


@pytest.fixture(scope="session")
def history():
    return ess.synthetic_activation(days=120, seed=1)


@pytest.fixture(scope="session")
def short_case():
    """Three hours at three prices, and a store small enough for its limits to bind."""
    return ess.Case(
        day=ess.Day(load_mw=(8400, 12200, 14300), wind_mw=(2600, 2000, 100)),
        unit=replace(ess.Unit(), energy_mwh=160),
        reserve=ess.Reserve(levels=2),
    )


@pytest.fixture(scope="session")
def short_schedule(short_case, history):
    return ess.schedule(short_case, history, gap=1e-6)


@pytest.fixture(scope="session")
def signal():
    """Minutes of activation from lists, or from one number for all of them."""

    def make(up, down=0.0, start="2020-01-01", tz="UTC"):
        up = np.asarray(up, dtype=float)
        index = pd.date_range(pd.Timestamp(start, tz=tz), periods=len(up), freq="min")
        return pd.DataFrame({"up_mw": up, "down_mw": np.broadcast_to(down, up.shape)}, index)

    return make


@pytest.fixture(scope="session")
def files(tmp_path_factory, history):
    """The short case's day, and a history to train on and one to test on."""
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "day.csv").write_text(
        "hour,load_mw,wind_mw\n0,8400,2600\n1,12200,2000\n2,14300,100\n"
    )
    for name, part in (("train", history[: 30 * 1440]), ("test", history[30 * 1440 : 40 * 1440])):
        part.rename_axis("time_utc").to_csv(folder / f"{name}.csv")
    return SimpleNamespace(**{path.stem: str(path) for path in folder.iterdir()})


@pytest.fixture
def cli(capsys):
    def run(*args):
        try:
            code = main([str(arg) for arg in args])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        document = json.loads(out) if "--json" in args and out else None
        return SimpleNamespace(code=code, out=out, err=err, json=document)

    return run
