"""Estimate the noise of the measurements, and judge whether residuals are noise at all.

A state's noise has a level, which is its standard deviation, and a kind from `kinds/`, which is the
rest of its covariance. `first_levels.py` finds the levels before there is a model, and
`update_levels.py` renews them from a fit's residuals, with the help of `degrees_of_freedom.py`.
`loss.py` decides how much outliers count, and `diagnostics.py` tests the residuals.

Shapes are given for m samples, d states and n nodes of the grid.
"""
