"""The methods that hand one single-level model to one solver, and so can be exported."""
