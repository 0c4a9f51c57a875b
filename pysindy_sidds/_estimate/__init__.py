"""The running estimate that the stages of a fit hand on, and the score that compares two."""
