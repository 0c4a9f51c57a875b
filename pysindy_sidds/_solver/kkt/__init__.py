"""Build and solve the linear Karush-Kuhn-Tucker (KKT) system of one SQP step.

`subproblem.py` states the system, and `linearization.py` holds each worker's matrices.
`direct_back_end.py` solves it by elimination, and `minres_back_end.py` by the paper's iteration.
The docstring of `_solver` defines the symbols. Here M is half the whole misfit's Hessian by the
state, and p is the number of unknowns that move, which are the columns of K.
"""
