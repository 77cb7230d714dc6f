"""Several leaders over shared followers: the search for an equilibrium, and its certificate."""
