"""The calibrated guarantee: epsilon bounds the share of days with any violation.

Schedules of rising protection form a ladder. Each is replayed on the minutes of past days, and
the lowest rung is taken whose recent share of violations is within a level (weighted conformal
calibration). Misses of the schedules really used move that level (adaptive conformal inference).
"""
