"""Import SciPy without the second of work that Pyomo would add to it."""

import sys
from importlib import import_module


def import_scipy() -> None:
    """Pyomo watches for `import scipy`, and then loads `scipy.stats`, which nothing here needs.

    Unwatched, it still does so if it ever uses SciPy itself.
    """
    if "scipy" in sys.modules:
        return
    import_module("pyomo.common.dependencies")
    watched = sys.meta_path
    sys.meta_path = [each for each in watched if not type(each).__module__.startswith("pyomo.")]
    try:
        import_module("scipy")
    finally:
        sys.meta_path = watched
