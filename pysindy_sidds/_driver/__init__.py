"""The stages of a fit, in order."""
