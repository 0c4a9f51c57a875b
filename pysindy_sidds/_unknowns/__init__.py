"""The coefficients and parameters: their layout, which may move, and their covariance."""
