"""Activation, load and wind, and merit orders, read from a table as its operator means it."""
