"""Thin adapters to the solvers."""
