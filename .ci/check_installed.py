"""Check an installed copy: both commands do their main job. Run it outside the checkout."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo

import bilevel


def run(command: str, *arguments: object) -> dict:
    line = [Path(sys.executable).with_name(command), *map(str, arguments), "--json"]
    return json.loads(subprocess.run(line, stdout=subprocess.PIPE, check=True).stdout)


for package in "bilevel", "ess_market":
    assert "site-packages" in str(files(package)), f"{package} comes from {files(package)}"
    assert (files(package) / "py.typed").is_file(), f"{package} lacks py.typed"

m = pyo.ConcreteModel()
m.x = pyo.Var(bounds=(2, None))
m.f = bilevel.Follower()
m.f.y = pyo.Var(bounds=(0, 10))
m.f.row = pyo.Constraint(expr=m.f.y <= m.x + 3)
m.f.goal = pyo.Objective(expr=m.f.y, sense=pyo.maximize)
m.goal = pyo.Objective(expr=m.x + m.f.y)

with TemporaryDirectory() as name:
    folder = Path(name)
    bilevel.write(m, folder / "small.mps")
    solved = run("bilevel", "solve", folder / "small.mps")
    assert solved["status"] == "optimal" and abs(solved["objective"] - 7) < 1e-6, solved

    schedule = run("ess-market", "schedule", "--out", folder / "day")
    assert schedule["status"] == "optimal" and schedule["verified"], schedule
    assert list((folder / "day").glob("*.csv")), "schedule --out wrote no table"
print("The installed commands work.")
