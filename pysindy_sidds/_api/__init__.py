"""Define what users and PySINDy call: the estimators, and the methods of a fitted model.

A user fits either a `SIDDS` (`model.py`) or a plain `pysindy.SINDy`, each with a `SIDDSOptimizer`
(`optimizer.py`). To serve both, the methods are written as functions that take the model first.
`SIDDS` calls them itself, and `install_patch.py` diverts those of `pysindy.SINDy` to them.
`solve.py` is the one way from here into the numerics of a fit.
"""
