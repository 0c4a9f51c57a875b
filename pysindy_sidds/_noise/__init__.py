"""The noise of the measurements: its kinds, its levels, the loss and the tests of residuals."""
