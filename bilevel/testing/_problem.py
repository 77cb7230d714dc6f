"""A small bilevel problem as plain, exact data."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

# Keys are (), (name,) or a sorted (name, name): the constant, a variable and a product.
Terms = dict[tuple[str, ...], Fraction]


@dataclass(frozen=True)
class Variable:
    """A bound of None is infinite."""

    name: str
    lower: Fraction | None = None
    upper: Fraction | None = None
    integer: bool = False


@dataclass(frozen=True)
class Row:
    """`lower <= terms <= upper`; a side of None is absent."""

    name: str
    terms: Terms
    lower: Fraction | None = None
    upper: Fraction | None = None


@dataclass(frozen=True)
class Level:
    """The leader or one follower."""

    name: str
    variables: tuple[Variable, ...]
    rows: tuple[Row, ...]
    objective: Terms
    maximize: bool = False

    @property
    def sign(self) -> int:
        """The factor that turns the objective into one to minimise."""
        return -1 if self.maximize else 1


@dataclass(frozen=True, repr=False)
class Problem:
    """A leader and its followers. It prints as the Pyomo script that builds it.

    Names are unique across levels. `duals` maps a leader variable to the follower row whose dual
    it is. `sos` holds the leader's special ordered sets, as (1 or 2, variable names).
    """

    leader: Level
    followers: tuple[Level, ...]
    duals: dict[str, str] = field(default_factory=dict)
    sos: tuple[tuple[int, tuple[str, ...]], ...] = ()

    @property
    def levels(self) -> tuple[Level, ...]:
        return (self.leader, *self.followers)

    @staticmethod
    def from_model(model: Any) -> Problem:
        """Read a Pyomo bilevel model, without the compiler."""
        from bilevel.testing._from_pyomo import from_pyomo

        return from_pyomo(model)

    def model(self) -> Any:
        """A new Pyomo model of the problem."""
        # Running the printed script guarantees that a reported example is the one that failed.
        namespace: dict[str, Any] = {}
        exec(repr(self), namespace)
        return namespace["m"]

    def __repr__(self) -> str:
        return "\n".join(_script(self))

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))


def add(*parts: Mapping[tuple[str, ...], Fraction]) -> Terms:
    total: Terms = {}
    for part in parts:
        for key, a in part.items():
            total[key] = total[key] + a if key in total else a
    return {key: a for key, a in total.items() if a}


def multiply(left: Terms, right: Terms) -> Terms:
    return add(*({tuple(sorted(k + j)): a * b} for k, a in left.items() for j, b in right.items()))


def scale(terms: Terms, factor: Fraction | int) -> Terms:
    return {key: a * factor for key, a in terms.items() if factor}


def _number(a: Fraction | None) -> str:
    if a is None or a.denominator == 1:
        return str(a)
    return repr(float(a)) if Fraction(repr(float(a))) == a else f"{a.numerator} / {a.denominator}"


def _paths(problem: Problem) -> dict[str, str]:
    """Where the script keeps each level, variable and row."""
    from pyomo.environ import Block, ConcreteModel

    reserved = {*dir(ConcreteModel), *Block._ComponentDataClass._Block_reserved_words}
    reserved |= {"objective", *(f"sos{k}" for k in range(len(problem.sos)))}
    paths: dict[str, str] = {}

    def place(parent: str, name: str) -> None:
        word = re.sub(r"\W+", "_", name.rpartition(".")[2], flags=re.ASCII).strip("_")
        word = word if word.isidentifier() and not keyword.iskeyword(word) else f"n{word}"
        while word in reserved or f"{parent}.{word}" in paths.values():
            word += "_"
        paths[name] = f"{parent}.{word}"

    for level in problem.levels:
        if level is not problem.leader:
            place("m", level.name)
        for name in [v.name for v in level.variables] + [row.name for row in level.rows]:
            place("m" if level is problem.leader else paths[level.name], name)
    return paths


def _script(problem: Problem) -> Iterator[str]:
    paths = _paths(problem)

    def expression(terms: Terms) -> str:
        text = ""
        for key, a in terms.items():
            factors = [_number(abs(a))] * (abs(a) != 1 or not key) + [paths[v] for v in key]
            text += (" - " if a < 0 else " + ") + " * ".join(factors)
        return ("-" if text.startswith(" -") else "") + text[3:] or "0"

    def relation(row: Row) -> str:
        body, lower, upper = expression(row.terms), _number(row.lower), _number(row.upper)
        if not any(row.terms) or (row.lower is None) == (row.upper is None):
            if any(row.terms) and row.lower is not None and row.lower == row.upper:
                return f"{body} == {upper}"
            return f"({lower}, {body}, {upper})"
        return f"{body} <= {upper}" if row.lower is None else f"{body} >= {lower}"

    def bounds(v: Variable) -> list[str]:
        free = v.lower is None and v.upper is None
        return [] if free else [f"bounds=({_number(v.lower)}, {_number(v.upper)})"]

    yield "import pyomo.environ as pyo\nimport bilevel\n\nm = pyo.ConcreteModel()"
    for level in problem.levels:
        if level is not problem.leader:
            yield f"{paths[level.name]} = bilevel.Follower()"
        for v in level.variables:
            if v.name not in problem.duals:
                options = bounds(v) + ["domain=pyo.Integers"] * v.integer
                yield f"{paths[v.name]} = pyo.Var({', '.join(options)})"
    # A row that uses a dual may have one itself, so it is declared first and filled in later.
    later = []
    for row in (row for level in problem.followers for row in level.rows):
        if any(v in problem.duals for key in row.terms for v in key):
            yield f"{paths[row.name]} = pyo.Constraint()"
            later.append(f"{paths[row.name]}.set_value({relation(row)})")
        else:
            yield f"{paths[row.name]} = pyo.Constraint(expr={relation(row)})"
    for v in problem.leader.variables:
        if v.name in problem.duals:
            options = [paths[problem.duals[v.name]], *bounds(v)]
            options += ["domain=pyo.Integers"] * v.integer
            yield f"{paths[v.name]} = bilevel.Dual({', '.join(options)})"
    yield from later
    for row in problem.leader.rows:
        yield f"{paths[row.name]} = pyo.Constraint(expr={relation(row)})"
    for k, (width, members) in enumerate(problem.sos):
        listed = ", ".join(paths[v] for v in members)
        yield f"m.sos{k} = pyo.SOSConstraint(rule=lambda _: [{listed}], sos={width})"
    for level in *problem.followers, problem.leader:
        block = "m" if level is problem.leader else paths[level.name]
        sense = ", sense=pyo.maximize" if level.maximize else ""
        yield f"{block}.objective = pyo.Objective(expr={expression(level.objective)}{sense})"
