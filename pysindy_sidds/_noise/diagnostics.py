"""Tell residuals that may be noise from those of a missing term.

An autoregression describes either equally well, so the score cannot tell them apart. The choice of
the kind of noise and the warnings use these tests instead. Wherever a gain in χ² is judged,
`measure_variance_inflation` says by how much correlated residuals may have exaggerated it.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import gammainccinv

from .._arrays import Floats
from .._constants import FALSE_ALARMS
from .._estimate.estimate import Estimate
from .._select.prices import INTEGRATION_ERROR

# Noise averages out: over the independent values that it has, to under this share of a state's
# spread.
AVERAGED_NOISE_SHARE = 0.05
# Residuals this many times what the noise would be, overall or at some frequency, are not noise.
EXCESS = 2.0
# A spectrum is averaged over this many neighbouring frequencies, which evens out chance.
SPECTRUM_WINDOW = 15


def exceeds_integration_error(estimate: Estimate) -> bool:
    """Tell whether the noise of some measured state is more than a simulation's own error.

    That error is smooth and grows with the value, so it would pass for a kind of noise.
    """
    problem = estimate.problem
    is_noisy = problem.noise > INTEGRATION_ERROR * problem.spread
    return bool(np.any(is_noisy & (problem.record.counts > 0)))


def is_like_noise(estimate: Estimate) -> bool:
    """Tell whether the residuals that were taken for correlated noise behave as noise does.

    Noise forgets its past soon, averages out, and is whitened by its model. The residuals of a
    missing term follow the motion instead: they are as smooth as it is, or repeat with it. The
    error of a running total is only tested for the last.
    """
    model = estimate.problem.noise_model
    if model.is_independent or not model.size:
        return True
    if not all(_is_brief_and_small(estimate, state) for state in model.correlated_states):
        return False
    # An autoregression leaves a filter's spectrum uneven, but with no such peak. That is a line.
    return measure_variance_inflation(estimate) < EXCESS**2


def _is_brief_and_small(estimate: Estimate, state: int) -> bool:
    """Tell whether one state's residuals forget their past soon, and average out."""
    problem = estimate.problem
    residual = estimate.point.residual[problem.record.seen[:, state], state]
    mean_square = np.mean(residual**2)

    # For a first-order autoregression, this is the time in which the correlation decays.
    memory = 2 * mean_square / np.mean(np.diff(residual) ** 2) * problem.record.step
    is_brief = memory < 2 * problem.noise_model.loosest_tau

    power = np.abs(np.fft.fft(residual)) ** 2
    independent_values = power.sum() ** 2 / np.sum(power**2)
    share_of_spread = np.sqrt(mean_square) * problem.noise[state] / problem.spread[state]
    return bool(is_brief and share_of_spread < AVERAGED_NOISE_SHARE * np.sqrt(independent_values))


def measure_variance_inflation(estimate: Estimate) -> float:
    """Return the peak of the whitened residuals' spectrum over its mean, which is at least 1.

    A wrong model or filtered noise leaves residuals that are correlated in time. A coefficient's
    variance, and the χ² that a false term can save, grow by up to this factor. It is 1 if the fit
    is exact and white noise could reach such a peak by chance.
    """
    peak, by_chance = _measure_spectral_peak(estimate)
    return peak if peak > (by_chance if estimate.exact else 1.0) else 1.0


def has_white_residuals(estimate: Estimate) -> bool:
    """Tell whether the residuals and the drift are as white as the fit takes them to be."""
    peak, by_chance = _measure_spectral_peak(estimate)
    return peak <= by_chance


def _measure_spectral_peak(estimate: Estimate) -> tuple[float, float]:
    """Return the whitened spectrum's peak over its mean, and the most that chance would give."""
    problem = estimate.problem
    power = _compute_whitened_spectrum(estimate)
    # A mean of this many values of a white spectrum has a gamma distribution of that shape.
    shape = SPECTRUM_WINDOW * np.count_nonzero(problem.record.counts)
    by_chance = float(gammainccinv(shape, FALSE_ALARMS / len(power)) / shape)
    mean = power.mean() + problem.jitter.sum()
    if not 0 < mean < np.inf:
        return 1.0, by_chance
    return float(uniform_filter1d(power, SPECTRUM_WINDOW, mode="mirror").max() / mean), by_chance


def _compute_whitened_spectrum(estimate: Estimate) -> Floats:
    """Return the power of the whitened residuals at each frequency, summed over the states.

    The misfit holds only their fast part. The slow part is in h, the violation of the equations.
    """
    problem = estimate.problem
    point = estimate.point
    weighted_h = point.h * np.sqrt(problem.weight / problem.grid.share[:, None])
    drift = problem.grid.sampling @ weighted_h
    left, right = (
        np.fft.rfft(np.hstack([series, drift]), axis=0)
        for series in problem.noise_model.whiten(point.residual)
    )
    return np.sum(left.conj() * right, axis=1).real
