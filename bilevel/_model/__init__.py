"""From a Pyomo model to a sparse `Problem`."""
