"""The first guess at the state and the coefficients."""
