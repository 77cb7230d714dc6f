import csv
import gzip
import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

import ess_market as ess
from ess_market._solve import job as jobs

NAME = '=1+1 <script>alert("x")</script> $\\frac$'
QUICK = {"scenarios": [2], "level_counts": [1, 2], "workers": 1}


@pytest.fixture(scope="module")
def inputs(short_case, history):
    rivals = (replace(short_case.generators[0], name=NAME), *short_case.generators[1:])
    case = replace(short_case, name=NAME, generators=rivals)
    case = replace(case, unit=replace(case.unit, name=NAME))
    return case, *ess.split_history(history, "UTC", test_every=12)


@pytest.fixture(scope="module")
def done(inputs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, ess.study(folder, *inputs, **QUICK | {"workers": 2})


@pytest.fixture
def solves(monkeypatch):
    """The jobs that are run, in order. Drawing is skipped, since it takes most of the time."""
    monkeypatch.setattr("ess_market._report.page.png", lambda *_: b"")
    seen, run = [], jobs.run
    monkeypatch.setattr(jobs, "run", lambda job, options: seen.append(job) or run(job, options))
    return seen


def test_the_page_stands_alone_and_has_every_figure(done):
    folder, tables = done
    page = (folder / "report.html").read_text("utf-8")
    tags = []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(page)
    links = [a[key] for _, a in tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:", "#")) for link in links)
    assert "script" not in {tag for tag, _ in tags}
    assert "&lt;script&gt;" in page
    assert "SYNTHETIC" in page
    figures = [path.name for path in (folder / "figures").iterdir()]
    assert len(figures) == sum(tag == "img" for tag, _ in tags)
    numbers = {int(n) for n in re.findall(r"fig(\d+)", " ".join(figures))}
    assert numbers == {1, 3, 4, 5, 6, 7, 9, 10, 11, 12}
    assert {path.stem for path in (folder / "tables").iterdir()} == set(tables)


def test_names_stay_text_in_csv(done):
    for name in ("generators", "case"):
        with (done[0] / "tables" / f"{name}.csv").open(encoding="utf-8", newline="") as file:
            cells = [cell for row in csv.reader(file) for cell in row]
        assert f"'{NAME}" in cells
        assert NAME not in cells


def test_table_2_agrees_with_a_direct_run(done, inputs):
    case, train, test = inputs
    table = done[1]["table-2"]
    assert set(table.status) == {"optimal"}
    expected = table["expected (EUR)"].drop("scenarios, N = 2").to_numpy()
    assert (np.diff(expected) >= -1e-3 * expected[1:]).all()  # more risk never promises less
    assert table.loc["worst case", "reliability (%)"] == 100
    direct = ess.schedule(case, train, threads=1)
    row = table.loc["epsilon 0.1"]
    assert row["expected (EUR)"] == pytest.approx(direct.expected_profit)
    assert row["ex post (EUR)"] == pytest.approx(ess.settle(direct, test).mean_profit)


def test_a_second_run_solves_nothing_and_a_part_keeps_the_others(done, inputs, solves):
    again = ess.study(done[0], *inputs, parts=["levels"], **QUICK)
    assert solves == []
    assert again["table-2"].equals(done[1]["table-2"])


def test_an_interrupted_study_resumes(inputs, tmp_path, solves):
    def stop(stage, finished, due):
        if stage == "solving" and finished == 1:
            raise KeyboardInterrupt

    options = QUICK | {"parts": ["levels"]}
    with pytest.raises(KeyboardInterrupt):
        ess.study(tmp_path, *inputs, progress=stop, **options)
    assert set(ess.study(tmp_path, *inputs, **options)) >= {"levels", "findings"}
    assert [job.case.reserve.levels for job in solves] == [2, 1]

    damaged, other = (tmp_path / "solves").iterdir()
    damaged.write_text("{")
    ess.study(tmp_path, *inputs, **options)
    assert len(solves) == 3
    case, train, test = inputs
    ess.study(tmp_path, case, train * 1.1, test, **options)  # other data is another problem
    assert len(solves) == 5
    other.write_bytes(gzip.compress(json.dumps({"version": 2}).encode()))
    with pytest.raises(ess.InputError, match="upgrade"):
        ess.study(tmp_path, *inputs, **options)


def test_a_solve_out_of_time_is_shown_and_redone_given_more(inputs, tmp_path, solves):
    options = QUICK | {"parts": ["levels"]}
    assert "optimal" not in set(
        ess.study(tmp_path, *inputs, time_limit=1e-9, **options)["levels"].status
    )
    assert set(ess.study(tmp_path, *inputs, **options)["levels"].status) == {"optimal"}
    assert len(solves) == 4


def test_a_case_with_no_schedule_still_gets_a_report(inputs, tmp_path):
    case, train, test = inputs
    case = replace(case, unit=ess.Unit(initial_mwh=0, target_mwh=1200))
    parts = ["risk", "merit-order", "ties", "market-power"]
    tables = ess.study(tmp_path, case, train, test, parts=parts, **QUICK)
    assert set(tables["table-2"].status) == {"infeasible"}
    assert set(tables["findings"].verdict) == {"undecided"}


def test_the_command_holds_out_the_last_quarter(cli, files, tmp_path):
    flags = ["--day", files.day, "--activation", files.train, "--workers", 1, "--json"]
    result = cli("study", "--out", tmp_path, "--part", "levels", "--level-counts", "1,2", *flags)
    assert "from 2015-01-23 on are held out" in result.err
    rows = result.json["tables"]["levels"]
    assert [row["levels"] for row in rows] == [1, 2]
    assert 0 < rows[0]["complementarity pairs"] < rows[1]["complementarity pairs"]
    assert "train.csv" in (tmp_path / "report.html").read_text("utf-8")


def test_a_part_left_from_other_inputs_is_named(inputs, tmp_path, solves):
    case, train, test = inputs
    ess.study(tmp_path, *inputs, parts=["levels"], **QUICK)
    with pytest.warns(ess.DataWarning, match="the part levels"):
        tables = ess.study(tmp_path, case, train * 2, test, parts=["market-power"], **QUICK)
    assert "levels" not in tables


def test_a_charging_limit_that_never_binds_decides_nothing(inputs, tmp_path, solves):
    battery = ess.Battery(charge_limit=(1, 1, 0.999), state_of_charge=(0, 0.99, 1))
    tables = ess.study(tmp_path, *inputs, parts=["units"], battery=battery, **QUICK)
    finding = tables["findings"].loc["Ignoring the charging limit alone costs profit."]
    assert (finding.verdict, "keeps within it" in finding.measured) == ("undecided", True)
