"""Problems that are too large for the oracle, and how their solves are judged."""
