"""Gurobi, CPLEX and Xpress, through their own libraries.

Pyomo's plug-ins for them drop time limits, cannot be interrupted, and may report a point's
value as a bound.
"""
