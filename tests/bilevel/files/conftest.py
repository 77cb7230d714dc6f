import pytest

MPS = """\
NAME          toy
ROWS
 N  cost
 L  cap
 G  need
 L  share
COLUMNS
    x         cost               1.0   cap                2.0
    x         need               1.0   share              1.0
    y         cost              -4.0   cap                1.0
    y         need               1.0   share             -1.0
RHS
    RHS       cap               12.5   need               3.0
    RHS       share              1.0
BOUNDS
 UP BND       x                  9.0
ENDATA
"""
AUX = (
    "@NUMVARS\n1\n@NUMCONSTRS\n2\n@VARSBEGIN\ny 1.\n@VARSEND\n"
    "@CONSTRSBEGIN\nneed\nshare\n@CONSTRSEND\n"
)


@pytest.fixture
def toy(tmp_path):
    """Writes a small instance, whose optimum is -12 at x = 0, after the given replacements."""

    def write(*replacements, aux=AUX):
        mps = MPS
        for old, new in replacements:
            assert (old in mps) != (old in aux)
            mps, aux = mps.replace(old, new), aux.replace(old, new)
        (tmp_path / "toy.1.aux").write_text(aux)
        (tmp_path / "toy.1.mps").write_text(mps)
        return tmp_path / "toy.1.mps"

    return write
