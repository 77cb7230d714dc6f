"""The published instances, with their checked optima."""

import csv

import pytest

import bilevel
from bilevel.testing import oracle
from tests.bilevel.support import LONG, METHODS, close, solve

CAUSES = {
    "mibs/2AP05-12": "line 91: .*each needs its own LO",
    "mibs12/moore90NameFormat": "line 5: .*@OBJESENSE.*Write @OBJSENSE",
    "bileveljump/textv1": "line 5: LR 8 is out of range.*without its N rows",
}


@pytest.fixture(scope="module")
def instances(shared):
    def chosen(folder):
        with (shared / "bilevel" / "expected.csv").open(newline="") as table:
            for row in csv.DictReader(table):
                if row["mps"].startswith(folder):
                    yield row, [shared / "bilevel" / row[key] for key in ("mps", "aux")]

    return lambda folder: list(chosen(folder)) or pytest.fail(f"no instance in {folder}")


def test_the_oracle_finds_every_small_optimum(instances):
    for row, paths in instances("small/"):
        answer = oracle(bilevel.read(*paths))
        expected = close(row["checked_objective"] or None, 1e-7)
        assert (answer.status, answer.objective) == (row["status"], expected), row["name"]


@pytest.mark.parametrize("method", METHODS)
def test_every_method_on_the_small_instances(instances, method):
    solvable, proven = 0, 0
    for row, paths in instances("small/"):
        result = solve(
            bilevel.read(*paths), method, time_limit=5 if method == "strong-duality" else 30
        )
        solvable += row["status"] == "optimal"
        if method in ("bigm", "strong-duality") and (
            result is None or result.status in ("feasible", "unknown")
        ):
            continue
        expected = close(row["checked_objective"] or None)
        assert (result.status, result.objective) == (row["status"], expected), row["name"]
        proven += result.verified
    print(f"{method} proves {proven} of {solvable}")
    assert proven >= 0.8 * solvable


@pytest.mark.filterwarnings("ignore:.*after ENDATA")
def test_every_public_file_is_read_or_refused_with_its_cause(instances):
    for row, paths in instances("public/"):
        if row["status"] == "malformed":
            with pytest.raises(bilevel.BilevelError, match=CAUSES[row["name"]]):
                bilevel.read(*paths)
        else:
            integer = any(y.is_integer() for y in bilevel.read(*paths).follower.y.values())
            assert integer == (row["follower"] == "mip"), row["name"]


def test_relaxed_objectives(instances):
    """The quick profile takes the instances with a small follower, which cover every dialect."""
    dialects = set()
    for row, paths in instances("public/"):
        if not row["relaxed_objective"]:
            continue
        model = bilevel.read(*paths, relax_follower=True)
        if LONG or len(model.follower.y) + len(model.follower.rows) <= 25:
            result = bilevel.solve(model, rel_gap=1e-6, time_limit=300)
            expected = close(row["relaxed_objective"])
            assert (result.status, result.objective) == ("optimal", expected), row["name"]
            dialects.add(row["dialect"])
    assert len(dialects) == 5
