"""Huber's loss, and robust estimates of a noise level."""

from __future__ import annotations

import numpy as np
from scipy.special import erf, ndtri

from .._arrays import Floats

# Huber's threshold, in noise levels: 95% efficient when the noise is Gaussian after all.
HUBER = 1.345
# A value this many noise levels from a running median, or from a fit, is a gross outlier.
OUTLIER = 4.0


def level_of(errors: Floats, robust: bool) -> float:
    return robust_level(errors) if robust else float(np.sqrt(np.mean(errors**2)))


def robust_level(errors: Floats) -> float:
    """The standard deviation of the Gaussian core of `errors`."""
    return float(np.median(np.abs(errors)) / ndtri(0.75))


def pseudo_observations(y: Floats, fitted: Floats, level: Floats | float) -> Floats:
    """Huber's pseudo-observations.

    Least squares on them has Huber's estimate as its fixed point, and its usual
    covariance is that estimate's, so nothing else needs to know about the loss.
    """
    inliers = erf(HUBER / np.sqrt(2))
    return fitted + np.clip(y - fitted, -HUBER * level, HUBER * level) / inliers
