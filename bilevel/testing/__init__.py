"""Test a bilevel model or reformulation against an exact oracle, on generated problems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bilevel.testing._check import Disagreement, check
from bilevel.testing._oracle import Answer, oracle
from bilevel.testing._problem import Level, Problem, Row, Variable

if TYPE_CHECKING:
    from bilevel.testing._equivalent import equivalents
    from bilevel.testing._strategies import FEATURES, problems

__all__ = [
    "FEATURES",
    "Answer",
    "Disagreement",
    "Level",
    "Problem",
    "Row",
    "Variable",
    "check",
    "equivalents",
    "oracle",
    "problems",
]

# Only these need Hypothesis, which is an extra.
_HOMES = {"FEATURES": "_strategies", "problems": "_strategies", "equivalents": "_equivalent"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        import hypothesis  # noqa: F401
    except ImportError:
        raise ImportError(
            "Generating problems needs the extra 'testing': pip install hypothesis"
        ) from None
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
