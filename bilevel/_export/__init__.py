"""From a `Program` to a plain Pyomo model."""
