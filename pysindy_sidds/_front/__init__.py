"""The front layer: PySINDy's estimators, and the checks that turn what users bring into a problem."""
