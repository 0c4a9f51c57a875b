"""Decide how much of an SQP step to take.

A rule is called with the step, as a function of its damping, and with the solve's tolerance.
`plain_decrease.py` holds the default rule and `liu_yuan.py` the paper's. Both get the points that
they judge from `trial_points.py`.
"""
