"""The two numbers that mean the same throughout the package. Any other stands beside its use."""

# What a long computation may lose to rounding, as a share of the numbers that went into it.
ROUNDING = 1e-11
# How often a statistical test may be misled by chance.
FALSE_ALARMS = 1e-3
