import gzip
import re
import warnings

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bilevel
from bilevel.testing import oracle
from tests.bilevel.files.conftest import AUX, MPS
from tests.bilevel.support import examples

BOUND = " UP BND       x                  9.0\n"
MARKED = [
    ("    x         cost", " M 'MARKER' 'INTORG'\n    x         cost"),
    ("    y         cost", " M 'MARKER' 'INTEND'\n    y         cost"),
]


def optimum(*paths):
    return oracle(bilevel.read(*paths)).objective


@pytest.mark.parametrize(
    ("aux", "expected"),
    [
        ("N 1\nM 2\nLC 1\nLR 1\nLR 2\nLO 1\nOS 1", -12),
        ("N\t1 M 2 OS -1 LO -1. LC 1 LR 2 LR 1", -12),
        ("N 1\nM 2\nLC y\nLR need\nLR share\nLO 1", -12),
        ("N 1\nM 2\n@VARSBEGIN\ny -1\n@CONSTSBEGIN\nneed\nshare\nOS -1", -12),
        (
            "@NAME\nA N example\n@MPS\ngone.mps\n@NUMVARS 1 @NUMCONSTR 2 @OBJSENSE MAX\n"
            "@VARSBEGIN y -1 @VARSEND @CONSTRBEGIN need share @CONSTREND",
            -12,
        ),
        ("N 1\nM 1\nLC 1\nLR 0\nLO 1\nOS -1", -50),
        ("N 1\nM 0\nLC 1\nLO 1", None),
    ],
)
def test_dialects(toy, aux, expected):
    assert optimum(toy(aux=aux)) == expected


def test_interdiction(tmp_path):
    (tmp_path / "k.mps").write_text(
        "ROWS\n N o\n L w\nCOLUMNS\n a o -5 w 1\n b o -3 w 1\nRHS\n R w 3\n"
        "BOUNDS\n UP B a 2\n UP B b 2\nENDATA\n"
    )
    aux = "N 2 M 3 LC 2 LC 3 LR 1 LR 2 LR 3 LO -5 LO -3 OS 1 IC 2 IC 1 IB "
    for budget, left in enumerate([13, 10, 6, 0]):
        (tmp_path / "k.txt").write_text(f"{aux}{budget}")
        assert optimum(tmp_path / "k.mps") == left
    (tmp_path / "k.txt").write_text(aux.replace("LC 2 LC 3", "LC 0 LC 1") + "1")
    with pytest.raises(bilevel.BilevelError, match="LC must run from 2 to 3"):
        bilevel.read(tmp_path / "k.mps")


@pytest.mark.parametrize(
    ("marked", "lines", "bounds", "integer"),
    [
        (False, "", (0, None), False),
        (True, "", (0, 1), True),
        (True, " LO B x 2\n", (2, None), True),
        (True, " UP B x 7\n", (0, 7), True),
        (False, " UI B x 1e+30\n", (0, None), True),
        (False, " LI B x -2\n", (-2, None), True),
        (False, " BV B x 5\n", (0, 1), True),
        (False, " BV x\n", (0, 1), True),
        (False, " UP B x -3\n", (None, -3), False),
        (False, " UP B x -3\n LO B x -5\n", (-5, -3), False),
        (False, " MI B x\n", (None, None), False),
        (False, " FR B x\n", (None, None), False),
        (False, " FX x 2.5D0\n", (2.5, 2.5), False),
    ],
)
def test_bounds_follow_mibs(toy, marked, lines, bounds, integer):
    x = bilevel.read(toy((BOUND, lines), *MARKED * marked)).x["x"]
    assert (x.bounds, x.is_integer()) == (bounds, integer)


@pytest.mark.parametrize(
    ("kind", "width", "sides"),
    [
        ("L", -2, (10.5, 12.5)),
        ("G", -2, (12.5, 14.5)),
        ("E", 2, (12.5, 14.5)),
        ("E", -2, (10.5, 12.5)),
    ],
)
def test_ranges(toy, kind, width, sides):
    path = toy((" L  cap", f" {kind}  cap"), ("BOUNDS", f"RANGES\n R cap {width}\nBOUNDS"))
    row = bilevel.read(path).rows["cap"]
    assert (row.lb, row.ub) == sides


def test_sense_constant_and_further_objective_rows(toy):
    changes = [("ROWS", "OBJSENSE\n    MAX\nROWS"), (" G  need", " N  other\n G  need")]
    changes += [("BOUNDS", " RHS cost 10\nBOUNDS"), ("\nRHS\n", "\n y other 99\nRHS\n")]
    path = toy(*changes, aux="N 1 M 2 LC 1 LR 1 LR 2 LO 1")
    assert bilevel.read(path).objective.sense == pyo.maximize
    assert optimum(path) == -12


def test_a_second_set_is_skipped_aloud(toy):
    with pytest.warns(UserWarning, match="line 15: only the first RHS set"):
        assert optimum(toy(("BOUNDS", " OTHER need 5\nBOUNDS"))) == -12


def test_fixed_format_names_may_hold_blanks(toy):
    assert list(bilevel.read(toy(("cap", "c p"))).rows) == ["c p"]


def test_an_empty_row_and_an_unused_column(toy):
    m = bilevel.read(toy((" L  cap", " L  cap\n E  none"), ("\nRHS\n", "\n idle cost 0\nRHS\n")))
    assert bilevel.solve(m).objective == pytest.approx(-12)
    assert m.x["idle"].value is not None
    path = toy((" L  cap", " L  cap\n E  none"), ("BOUNDS", " RHS none 1\nBOUNDS"))
    assert bilevel.solve(bilevel.read(path)).status == "infeasible"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings_line_ends_and_gzip(toy, encoding):
    path = toy()
    for file in path, path.with_suffix(".aux"):
        file.write_bytes(
            file.read_text().replace("need", "né").replace("\n", " \r\n").encode(encoding)
        )
    zipped = path.with_name("toy.1.mps.gz")
    zipped.write_bytes(gzip.compress(path.read_bytes()))
    assert list(bilevel.read(zipped).follower.rows) == ["né", "share"]
    zipped.write_bytes(zipped.read_bytes()[:-20])
    with pytest.raises(bilevel.BilevelError, match="damaged gzip"):
        bilevel.read(zipped)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ENDATA\n", "", "mps, line 16: the file ends without ENDATA"),
        ("12.5", "12,5", "line 13: '12,5' is not a number"),
        ("12.5", " nan", "'nan' is not a number"),
        ("-4.0", "1e30", "line 10: 1e30 counts as infinite"),
        (" L  cap", " L  cup", "line 8: row cap is not declared"),
        (" L  cap", " L  cap\n G  cap", "line 5: row cap is declared twice"),
        ("\nRHS\n", "\n y cap 2\nRHS\n", "line 12: column y has a second entry"),
        (BOUND, " UP BND z 9\n", "line 16: column z is not in COLUMNS"),
        (BOUND, " UP BND x\n", "line 16: expected UP"),
        (BOUND, " SC BND x 9\n", "line 16: a bound is UP"),
        ("ENDATA", "QUADOBJ\n x x 1\nENDATA", "line 17: the section QUADOBJ is not supported"),
        ("BOUNDS", "BOUND", "line 15: unknown section 'BOUND'"),
        ("y 1.", "z 1.", "aux, line 6: the MPS file has no column 'z'"),
        ("y 1.", "y", "aux, line 6: a value is missing after y"),
        ("need\nshare", "need\nneed", "line 10: row need is listed twice"),
        ("need\nshare", "need", "line 8: @CONSTRSBEGIN lists 1 entries, but 2 are declared"),
        ("need\nshare", "need\nshare\ncap", "line 11: .*more entries than are declared"),
        ("@VARSEND", "@VARSEND @OBJSENSE max", "@OBJSENSE is MIN or MAX, not max"),
        ("@VARSEND", "@VARSEND OS 0", "OS is 1 to minimise"),
        ("@NUMVARS\n1\n", "", "the number of the follower's columns"),
    ],
)
def test_a_mistake_is_named_with_its_line(toy, old, new, message):
    with pytest.raises(bilevel.BilevelError, match=message):
        bilevel.read(toy((old, new)))


@pytest.mark.parametrize(
    ("aux", "message"),
    [
        ("N 1 M 2 LC 1 LR 1 LR 3 LO 1", "LR 3 is out of range"),
        ("N 1 M 2 LC -1 LR 1 LR 2 LO 1", "LC -1 is out of range"),
        ("N 1 M 2 LC 1 LR 1 LO 1", "2 rows are declared, but 1 are listed"),
        ("N 1 M 2 LC 1 LR 1 LR 2 LO 1 os -1", "Write OS"),
        ("N 1 M 2 LC 1 LR 1 LR 2 LO 1 IC 1", "need a budget"),
        ("", "is empty"),
    ],
)
def test_a_mistake_in_a_legacy_aux_file(toy, aux, message):
    with pytest.raises(bilevel.BilevelError, match=re.escape(message)):
        bilevel.read(toy(aux=aux))


def test_the_aux_file_is_found_or_asked_for(toy):
    path = toy()
    moved = path.with_suffix(".aux").rename(path.with_name("other.1"))
    with pytest.raises(bilevel.BilevelError, match=r"toy\.1\.aux.*--aux"):
        bilevel.read(path)
    assert optimum(path, moved) == -12


words = [
    "",
    "\n",
    "1",
    "-1",
    "1e99",
    "inf",
    "x",
    "cap",
    "N",
    "E",
    "FR",
    "BV",
    "RANGES",
    "RHS",
    "LC",
    "IB",
    "OS",
    "'MARKER'",
    "@VARSBEGIN",
    "@NAME",
    "OBJSENSE",
    "OBJNAME",
]


@examples(300)
@given(st.booleans(), st.lists(st.tuples(st.integers(0, 99), st.sampled_from(words)), max_size=2))
def test_a_damaged_file_is_read_or_refused_without_a_traceback(tmp_path_factory, in_aux, edits):
    texts = [MPS, AUX]
    parts = re.split(r"(\s+)", texts[in_aux])
    for place, word in edits:
        parts[2 * place % (len(parts) + 1)] = word
    texts[in_aux] = "".join(parts)
    paths = [tmp_path_factory.getbasetemp() / name for name in ("damaged.mps", "damaged.aux")]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    with warnings.catch_warnings(action="ignore"):
        try:
            assert len(bilevel.read(*paths).follower.y) == 1
        except bilevel.BilevelError as error:
            assert edits
            assert "damaged." in str(error)


def test_a_dollar_opens_a_comment_unless_it_is_a_name(toy):
    path = toy(
        (" L  cap", "$ the leader's row\n L  cap $ at most"),
        (
            "    y         need ",
            "    $z  cost  0  $ empty column\n    $z  cap  0\n    y         need ",
        ),
        ("share              1.0\nBOUNDS", "share 1.0 $need 50\nBOUNDS $ all of them"),
        (BOUND, " UP BND x 9.0 $ MW\n UP BND $z 1\n"),
    )
    assert optimum(path) == -12
    assert bilevel.read(path).x["$z"].ub == 1


def test_a_side_that_counts_as_infinite_but_may_be_meant_draws_a_warning(toy):
    with pytest.warns(UserWarning, match=r"1e\+20 or more counts as none, as on rows\[cap\]"):
        assert bilevel.solve(bilevel.read(toy(("12.5", "1e21")))).status == "optimal"
