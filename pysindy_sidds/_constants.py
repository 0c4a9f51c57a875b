"""The scales that all the numerics share. Reach for one of these before tuning a threshold of your own."""

# What a long computation may lose to rounding, as a share of the numbers that went into it.
ROUNDING = 1e-11
# The relative accuracy of an inner computation, such as an integration, whose error must never show in a result.
ACCURACY = 1e-9
# A share of a signal, a count or an objective that is small enough to ignore.
NEGLIGIBLE = 0.03
# The share by which a provisional figure may be off, and by which two things must differ to be plainly unlike.
ROUGH = 0.1
# How often a test may be misled by chance.
FALSE_ALARMS = 1e-3
# An estimate of an error is multiplied by this before it is relied on.
SAFETY = 30.0
# The most by which τ, a step of the grid or the width of a corner changes at once. Beyond it, the last solution says
# little of the next.
STAGE_FACTOR = 4.0
# The neighbours that a local mean or median takes in, which are enough to even out chance.
WINDOW = 15
# The fewest values from which a level, or a piece of a path, is estimated.
FEWEST_VALUES = 5
# How often something that fell short is tried again. What has not worked by then seldom does.
RETRIES = 3
# The limits on an iteration that should converge quickly, and on one that converges only linearly.
FEW_ITERATIONS = 12
MANY_ITERATIONS = 30
# A number that can still be squared and weighed without overflow.
LARGEST = 1e100
