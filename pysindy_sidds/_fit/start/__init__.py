"""The first guess at the state, the inputs and the coefficients."""
