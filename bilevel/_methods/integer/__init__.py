"""Followers with integer variables: branch and cut on the problem without their optimality."""
