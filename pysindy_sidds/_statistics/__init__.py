"""Compute the paper's statistics: the Cramér-Rao bound, and the errors of SIDDS and LSOI.

These public functions study the method on a known system. They use the solver, but no fit uses
them. `read_experiment.py` reads the arguments that they share.
"""
