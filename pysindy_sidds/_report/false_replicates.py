"""Check that rows which share a time are independent measurements of one state.

The fit takes such rows for replicates. They may instead be copies, or samples that were taken one
after another and whose times were rounded. `choose_warnings.py` lists the check.
"""

import numpy as np
from scipy.stats import t as student

from .._arrays import Floats
from .._constants import FALSE_ALARMS
from .._estimate.estimate import Estimate

# Fewer differences between replicates than this are too few to judge.
FEWEST_DIFFERENCES = 5
# Copies change the standard errors enough to matter once more than one value in this many is one.
VALUES_PER_COPY = 10
# How often true replicates may seem to follow the motion. It is stricter than other tests, since
# this warning comes first and would hide any other about the fit.
ROUNDED_TIMES_FALSE_ALARMS = FALSE_ALARMS / 10


def check_replicates(estimate: Estimate) -> str | None:
    """Warn if the rows that share a time are copies, or were in truth taken at different times."""
    problem = estimate.problem
    record = problem.record
    # Each of these rows has the same time as the next one.
    rows = np.flatnonzero(np.diff(record.time_of_row) == 0)
    differences = (record.y[rows + 1] - record.y[rows]) / problem.noise
    is_compared = ~np.isnan(differences)
    differences = differences[is_compared]
    if len(differences) < FEWEST_DIFFERENCES:
        return None

    are_many = VALUES_PER_COPY * len(differences) > record.counts.sum()
    # Values that were rounded more coarsely than their noise can agree by chance.
    resolutions = [_measure_resolution(values) for values in record.y.T]
    if not differences.any() and are_many and np.any(resolutions < problem.noise):
        return (
            f"Rows are given twice: all {len(rows)} that repeat a time repeat its values too. "
            "They were counted as replicates, so the standard errors may be too small. "
            "Drop the copies."
        )

    rates = (problem.sampled_rates(estimate.point)[rows] / problem.noise)[is_compared]
    if _is_along_motion(differences, rates):
        return (
            "The times look rounded: rows that share one differ in the direction of the motion, "
            "so they were taken one after another and are not replicates. "
            "Give each row its own time."
        )
    return None


def _measure_resolution(values: Floats) -> float:
    """Return the least gap between distinct measured values, or infinity if there is no gap."""
    distinct = np.unique(values[~np.isnan(values)])
    return np.diff(distinct, append=np.inf).min(initial=np.inf)


def _is_along_motion(differences: Floats, rates: Floats) -> bool:
    """Tell whether the differences correlate with the state's rates, by a one-sided t test."""
    dof = len(rates) - 1
    with np.errstate(all="ignore"):
        cosine = rates @ differences / np.linalg.norm(rates) / np.linalg.norm(differences)
        statistic = cosine * np.sqrt(dof / (1 - cosine**2))
    return bool(statistic > student.isf(ROUNDED_TIMES_FALSE_ALARMS, dof))
