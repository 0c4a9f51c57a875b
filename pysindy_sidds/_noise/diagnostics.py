"""Tell residuals that may be noise from those of a missing term, which an autoregression would describe as well."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .._constants import FALSE_ALARMS, WINDOW
from .._estimate.estimate import Estimate
from .._select.prices import INTEGRATION_ERROR

# Noise averages out: over the independent values that it has, to under this share of a state's spread.
AVERAGED_NOISE = 0.05
# Residuals this many times what the noise would be, overall or at some frequency, are not noise.
EXCESS = 2.0


def exceeds_integration_error(estimate: Estimate) -> bool:
    """Whether the noise is more than a simulation's own error, which is smooth and grows with the value too."""
    problem = estimate.problem
    return bool(
        np.any((problem.noise > INTEGRATION_ERROR * problem.spread) & (problem.record.counts > 0))
    )


def is_like_noise(estimate: Estimate) -> bool:
    """Whether residuals that are taken for correlated noise forget their past soon, average out, and are whitened.

    Those of a missing term follow the motion: they are as smooth as it is, or repeat with it.
    """
    problem = estimate.problem
    for j in problem.noise_model.correlated_states:
        residual = estimate.point.residual[problem.record.seen[:, j], j]
        power = np.abs(np.fft.fft(residual)) ** 2
        independent = power.sum() ** 2 / np.sum(power**2)
        memory = 2 * np.mean(residual**2) / np.mean(np.diff(residual) ** 2) * problem.record.step
        size = np.sqrt(np.mean(residual**2)) * problem.noise[j] / problem.spread[j]
        if not (
            memory < 2 * problem.noise_model.loosest_tau
            and size < AVERAGED_NOISE * np.sqrt(independent)
        ):
            return False
    # An autoregression leaves a filter's spectrum uneven, but with no such peak. That is a line.
    return (
        not problem.noise_model.correlated_states
        or measure_variance_inflation(estimate) < EXCESS**2
    )


def measure_variance_inflation(estimate: Estimate) -> float:
    """The peak of the whitened residuals' spectrum over its mean; 1 if the fit is exact and white noise could reach it.

    A wrong model or filtered noise leaves residuals that are correlated in time. A coefficient's variance,
    and the χ² that a false term can save, grow by up to this factor.
    """
    problem, point = estimate.problem, estimate.point
    # The misfit holds the fast part of the whitened residual and h the slow part.
    drift = problem.grid.sampling @ (
        point.h * np.sqrt(problem.weight / problem.grid.share[:, None])
    )
    left, right = (
        np.fft.rfft(np.hstack([r, drift]), axis=0)
        for r in problem.noise_model.whiten(point.residual)
    )
    power = np.sum(left.conj() * right, axis=1).real
    mean = power.mean() + problem.jitter.sum()
    if not 0 < mean < np.inf:
        return 1.0
    peak = float(uniform_filter1d(power, WINDOW, mode="mirror").max() / mean)
    shape = WINDOW * np.count_nonzero(problem.record.counts)
    by_chance = gammainccinv(shape, FALSE_ALARMS / len(power)) / shape
    return peak if peak > (by_chance if estimate.exact else 1.0) else 1.0
