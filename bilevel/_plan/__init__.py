"""Which parts work on a problem, and whose turn it is."""
