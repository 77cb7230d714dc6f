"""The pessimistic problem, in which the followers break every tie against the leader."""
