"""Rows that share a time, but are not independent measurements of one state."""

import numpy as np
from scipy.stats import t as student

from .._constants import FALSE_ALARMS, FEWEST_VALUES
from .._estimate.estimate import Estimate


def false_replicates(estimate: Estimate) -> str | None:
    problem, record = estimate.problem, estimate.problem.record
    pairs = np.flatnonzero(np.diff(record.time_of_row) == 0)
    differences = (record.y[pairs + 1] - record.y[pairs]) / problem.noise
    compared = ~np.isnan(differences)
    if compared.sum() < FEWEST_VALUES:
        return None
    # Copies matter once they are a fair part of the data, and values that were rounded coarsely can agree by chance.
    steps = [
        np.diff(np.unique(y[~np.isnan(y)]), append=np.inf).min(initial=np.inf) for y in record.y.T
    ]
    if (
        not differences[compared].any()
        and 10 * compared.sum() > record.counts.sum()
        and np.any(steps < problem.noise)
    ):
        return (
            f"Rows are given twice: all {len(pairs)} that repeat a time repeat its values too. They were counted as "
            "replicates, so the standard errors may be too small. Drop the copies."
        )
    motion = (problem.sampled_rates(estimate.point)[pairs] / problem.noise)[compared]
    with np.errstate(all="ignore"):
        cosine = (
            motion
            @ differences[compared]
            / np.linalg.norm(motion)
            / np.linalg.norm(differences[compared])
        )
        statistic = cosine * np.sqrt((len(motion) - 1) / (1 - cosine**2))
    if statistic > student.isf(FALSE_ALARMS / 10, len(motion) - 1):
        return (
            "The times look rounded: rows that share one differ in the direction of the motion, so they were taken "
            "one after another and are not replicates. Give each row its own time."
        )
    return None
