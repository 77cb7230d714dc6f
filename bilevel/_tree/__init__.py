"""The built-in branch and bound, which heuristics and methods share."""
