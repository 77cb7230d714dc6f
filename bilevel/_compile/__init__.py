"""From a `Problem` to a single-level `Program` with complementarity pairs."""
