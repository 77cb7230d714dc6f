"""Dantzig-Wolfe decomposition over the followers' blocks, finished by branch and price."""
