"""Tell residuals that may be noise from those of a missing term, which an autoregression would describe as well."""

import numpy as np

from .._estimate.estimate import Estimate
from .._terms.prices import INTEGRATION_ERROR
from .model_error import variance_inflation

# Noise averages out: over the independent values that it has, to under this share of a state's spread.
AVERAGED_NOISE = 0.05
# Residuals this many times what the noise would be, overall or at some frequency, are not noise.
EXCESS = 2.0


def exceeds_integration_error(estimate: Estimate) -> bool:
    """Whether the noise is more than a simulation's own error, which is smooth and grows with the value too."""
    problem = estimate.problem
    return bool(np.any((problem.noise > INTEGRATION_ERROR * problem.spread) & (problem.record.counts > 0)))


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
        if not (memory < 2 * problem.noise_model.loosest_tau and size < AVERAGED_NOISE * np.sqrt(independent)):
            return False
    # An autoregression leaves a filter's spectrum uneven, but with no such peak. That is a line.
    return not problem.noise_model.correlated_states or variance_inflation(estimate) < EXCESS**2
