import pytest

import bilevel
from bilevel._solvers.features import features

LIBRARIES = ("gurobi", "cplex", "xpress")


def installed(name):
    try:
        features(name)
    except bilevel.BilevelError:
        extra = "; the extra 'commercial' installs it" * any(word in name for word in LIBRARIES)
        pytest.skip(f"there is no solver {name}{extra}")
    return name
