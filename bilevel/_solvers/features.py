"""What the solvers that Pyomo knows can do, and what they call their options."""

import logging
from typing import Any, NamedTuple

from bilevel._errors import BilevelError

log = logging.getLogger("bilevel")

SOS1, PRODUCTS = "SOS1 constraints", "nonconvex products"
# SCIP 10's bound cuts can cut off the optimum where a variable bounds one member of a pair.
NO_BOUND_CUTS = "constraints/SOS1/boundcutsfreq", -1


class Family(NamedTuple):
    features: tuple[str, ...]
    rel_gap: str | None = None  # the names of its options
    abs_gap: str | None = None
    reports_bound: bool = True  # through Pyomo, and with all its digits
    for_products: tuple[tuple[str, Any], ...] = ()
    always: tuple[tuple[str, Any], ...] = ()


_FAMILIES = {
    "highs": Family((), "mip_rel_gap", "mip_abs_gap"),
    "scip": Family((SOS1, PRODUCTS), "limits/gap", "limits/absgap", always=(NO_BOUND_CUTS,)),
    "cbc": Family((), "ratioGap", "allowableGap", reports_bound=False),
    "glpk": Family((), reports_bound=False),  # it stops at a gap of zero
    "gurobi": Family((SOS1, PRODUCTS), "MIPGap", "MIPGapAbs", for_products=(("NonConvex", 2),)),
    "cplex": Family((SOS1,), "mip_tolerances_mipgap", "mip_tolerances_absmipgap"),
    "xpress": Family((SOS1,), "miprelstop", "mipabsstop"),
}


def family_of(name: str) -> Family | None:
    return next((_FAMILIES[word] for word in name.split("_") if word in _FAMILIES), None)


def features(name: Any) -> tuple[str, ...]:
    """What the solver can do beyond a MILP. Refuses one that is absent or cannot do that."""
    if name in ("highs", "scip"):
        return _FAMILIES[name].features
    import pyomo.environ as pyo  # slow, and only needed for its solvers

    remedy = "'highs' and 'scip' are built in"
    if not isinstance(name, str):
        raise BilevelError(
            f"solver must be a name, such as 'gurobi', not of type {type(name).__name__}; {remedy}."
        )
    if name.startswith("_") or name not in pyo.SolverFactory:
        raise BilevelError(
            f"Unknown solver {name!r}. Give the name that Pyomo's SolverFactory takes; {remedy}."
        )
    solver, family = pyo.SolverFactory(name), family_of(name)
    can = getattr(solver, "has_capability", None)
    if family is None and ("ipopt" in name or (can is not None and not can("integer"))):
        raise BilevelError(
            f"Solver {name!r} has no integer variables. Name a MIP solver; {remedy}."
        )
    try:
        available = solver.available(exception_flag=False)
    except Exception as error:  # the interfaces share no exception class
        log.debug("%s is not available: %s", name, error)
        available = False
    if not available:
        raise BilevelError(
            f"Solver {name!r} is not installed or not licensed. Install it; {remedy}."
        )
    if family is not None:
        return family.features
    return (SOS1,) if can is not None and can("sos1") else ()
