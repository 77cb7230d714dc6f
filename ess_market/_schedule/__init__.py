"""Solve a case, and hold, show and save the schedule."""
