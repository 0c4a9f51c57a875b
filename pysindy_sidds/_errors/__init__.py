"""The three errors of a fit: the noise, the grid's discretization error and the model error."""
