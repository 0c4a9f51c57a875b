"""Describe the unknowns other than the state: the coefficients and the library's parameters.

`layout.py` orders them in one vector. `prior_knowledge.py` holds what the user knows of them, and
turns it into the `Space` of `space.py`, in which the solver moves. `inequalities.py` keeps them
within their bounds, and `covariance.py` stores how sure the fit is of them.
"""
