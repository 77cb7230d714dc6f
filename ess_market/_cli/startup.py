"""Imports take longer than a day's solve, so a command does them with care."""

from __future__ import annotations

import gc
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import import_module


@contextmanager
def solver_loading() -> Iterator[None]:
    """Import the model and the solvers while the block reads its files."""
    collecting = gc.isenabled()
    gc.disable()  # imports make many objects and no garbage
    try:
        import pandas  # noqa: F401  # both threads need it

        with ThreadPoolExecutor(1) as pool:
            loading = pool.submit(_import_solver)
            yield
            loading.result()
    finally:
        gc.freeze()
        if collecting:
            gc.enable()


def _import_solver() -> None:
    import_module("pyomo.common.dependencies")
    # Pyomo watches for `import scipy` and then loads scipy.stats, a second's work that nothing
    # here needs. Unwatched, it still does so if it ever uses SciPy itself.
    watched = sys.meta_path
    sys.meta_path = [f for f in watched if not type(f).__module__.startswith("pyomo.")]
    try:
        import_module("scipy")
    finally:
        sys.meta_path = watched
    import_module("ess_market._schedule.solve")
    import_module("bilevel").solve  # noqa: B018
