"""Seeded and quick by default; BILEVEL_PROFILE=long runs many more examples."""

import os

import hypothesis
import pytest

import bilevel

LONG = os.environ.get("BILEVEL_PROFILE") == "long"
SEED = int(os.environ.get("BILEVEL_SEED", 0))
METHODS = ("auto", "sos1", "decompose", "bigm", "strong-duality")


def examples(quick, long=None, seed=0):
    settings = hypothesis.settings(
        max_examples=(long or 20 * quick) if LONG else quick,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    return lambda test: hypothesis.seed(f"{SEED}.{seed}")(settings(test))


def drawn(strategy, seeded):
    """The examples that a test with the decorator `seeded` would get."""
    found = []
    seeded(hypothesis.given(strategy)(lambda example: found.append(example)))()
    return found


def solve(model, method="auto", time_limit=30):
    """The result, or None where bigm refuses because it can prove no constant."""
    try:
        return bilevel.solve(model, method=method, rel_gap=1e-6, threads=1, time_limit=time_limit)
    except bilevel.BilevelError as error:
        if method == "bigm" and "can be proven" in str(error):
            return None
        raise


def close(value, tolerance=1e-5):
    return None if value is None else pytest.approx(float(value), rel=tolerance, abs=tolerance)
