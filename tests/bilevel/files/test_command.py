import json
import subprocess
import sys

import pytest

from bilevel._cli import main


def test_json_is_all_that_standard_output_holds(toy, capfd):
    assert main(["solve", str(toy()), "--json", "--tee", "--method", "sos1"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert (answer["status"], answer["verified"], answer["gap"]) == ("optimal", True, 0)
    assert answer["objective"] == pytest.approx(-12) == answer["bound"]
    assert answer["seconds"] > 0
    assert (answer["leader"], answer["follower"]) == ({"x": 0}, {"y": pytest.approx(3)})


def test_text(toy, capfd):
    assert main(["solve", str(toy())]) == 0
    out = capfd.readouterr().out
    assert "optimal, verified" in out
    assert "  y  3\n" in out


def test_infeasible_is_an_answer(toy, capfd):
    assert main(["solve", str(toy(aux="N 1 M 0 LC 1 LO 1")), "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert (answer["status"], answer["objective"]) == ("infeasible", None)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--aux", "absent.aux"], "Cannot read absent.aux"),
        (["--solver", "no_such_solver"], "no_such_solver"),
        (["--threads", "0"], "threads"),
    ],
)
def test_bad_input_exits_2(toy, capfd, arguments, message):
    assert main(["solve", str(toy()), *arguments]) == 2
    out, err = capfd.readouterr()
    assert not out
    assert message in err


def test_help_does_not_wait_for_the_solvers():
    script = "import sys, bilevel._cli as c; c._parser().format_help(); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pyomo", "numpy", "highspy"} & set(modules)
