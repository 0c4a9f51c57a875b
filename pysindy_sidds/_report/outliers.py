"""Check whether a few values lie far outside the noise, and name the worst of them.

On a long record they stand out from the other residuals. On a short one they drag the fit and its
noise level along, so `_noise/average_over_noise.py` tries the fit without each suspect. Each check
returns a warning or None, and `choose_warnings.py` lists them.
"""

from __future__ import annotations

import numpy as np
from scipy.stats import norm

from .._arrays import Floats, Mask
from .._dynamics.independent_check import HORIZON
from .._estimate.estimate import Estimate
from .._noise.average_over_noise import NoiseDoubt
from .._noise.loss import measure_robust_level
from .advice import advise

# A value is called a mistake if it is one with more than this probability.
LEAST_SUSPICION = 0.9
# A state needs this many values before their robust level can say which of them are outliers.
FEWEST_VALUES_FOR_OUTLIERS = 30
# An outlier is this many times the largest error that normal noise would give in so many values.
OUTLIER_RATIO = 2
# Outliers are judged against a level of at least this share of the state's spread, so that data
# with next to no noise does not have them everywhere.
LEAST_OUTLIER_LEVEL = 1e-3
# An outlier comes with a jump of about its own size, whereas what a missing term leaves swells
# smoothly. So a residual counts only if it is under this many times the largest jump.
MOST_JUMPS_PER_OUTLIER = 2
# Outliers matter once they make up more than this share of a state's sum of squares.
DOMINANT_SHARE = 0.5


def check_outliers(estimate: Estimate) -> str | None:
    """Warn if values far outside the noise dominate a fit whose loss is not robust."""
    problem = estimate.problem
    record = problem.record
    # Equations that hold for only a few samples leave residuals that are not the noise.
    if estimate.settings.loss.is_robust or problem.tau.min() < HORIZON * record.step:
        return None
    residual = estimate.point.residual
    standardized = problem.noise_model.standardize(residual)
    is_outlier = np.zeros_like(record.seen)
    for j, seen in enumerate(record.seen.T):
        if seen.sum() >= FEWEST_VALUES_FOR_OUTLIERS:
            least_level = LEAST_OUTLIER_LEVEL * problem.spread[j] / problem.noise[j]
            is_outlier[seen, j] = _find_dominant_outliers(
                standardized[seen, j], residual[seen, j], least_level
            )
    if not is_outlier.any():
        return None
    worst = int(np.argmax(np.abs(standardized) * is_outlier))
    or_weights = "" if "weights" in estimate.settings.given else " or weights"
    advice = advise(
        estimate.settings,
        'use loss="huber"',
        "mark them as missing with NaN",
        ("noise_model", f"give noise_model{or_weights} if the noise level varies"),
    )
    return (
        "The data has outliers: the fit is dominated by values far outside the noise, "
        f"{is_outlier.sum()} in all. At the worst, {_describe_value(estimate, worst)}. {advice}"
    )


def _find_dominant_outliers(standardized: Floats, residual: Floats, least_level: float) -> Mask:
    """Mark one state's outliers, or none if they do not dominate its sum of squares.

    `residual` is in the state's noise level, and `standardized` is in each sample's own.
    """
    level = max(measure_robust_level(standardized), least_level)
    largest_by_chance = norm.isf(0.5 / len(standardized))
    is_outlier = np.abs(standardized) > OUTLIER_RATIO * largest_by_chance * level
    is_outlier &= np.abs(residual) < MOST_JUMPS_PER_OUTLIER * np.abs(np.diff(residual)).max()
    is_dominant = np.sum(standardized[is_outlier] ** 2) > DOMINANT_SHARE * np.sum(standardized**2)
    return np.asarray(is_outlier & is_dominant)


def check_mistaken_value(estimate: Estimate, doubt: NoiseDoubt) -> str | None:
    """Warn if the other values of a short record all but rule one out."""
    if doubt.suspicion <= LEAST_SUSPICION:
        return None
    return (
        f"The data has outliers: {_describe_value(estimate, doubt.suspect)}, far from what the "
        'other values imply. Correct it, mark it as missing with NaN, or use loss="huber".'
    )


def _describe_value(estimate: Estimate, entry: int) -> str:
    """Say which value is at that `entry` of the flat record, and when it was measured."""
    record = estimate.problem.record
    row, state = np.unravel_index(entry, record.y.shape)
    value = record.y[row, state] + record.origin[state]
    return (
        f"{estimate.settings.states[state]!r} is {value:.6g} at time {record.t[row]:.6g} from the "
        "start of its trajectory"
    )
