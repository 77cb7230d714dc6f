"""The case: the unit, its rivals, the day and the risk attitude."""
