"""The selection layer: the choice of terms, noise levels, grid and model error."""
