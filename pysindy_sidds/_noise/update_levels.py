"""Bring an estimate's noise up to date with its residuals.

The solver holds the noise fixed, so a fit alternates between a solve and `update_noise`. That
renews the model of the noise, each state's level, and the observations that the loss hands to the
solver. `measure_noise_change` tells when the alternation has settled.
"""

import numpy as np

from .._arrays import Floats
from .._data.record import measure_spread
from .._estimate.estimate import Estimate
from .._solver.problem import LEAST_NOISE
from .degrees_of_freedom import (
    approximate_dof,
    count_degrees_of_freedom,
    is_drift_in_own_level,
    is_strongly_coupled,
)
from .kinds.noise_model import NoiseModel

# A state's level is re-estimated only if the fit leaves this share of its samples to spare. The
# residuals of a state that the fit all but interpolates say nothing of its noise.
LEAST_SPARE_SHARE = 0.15
# When one level serves all the states, each counts as having at least this share to spare, which
# keeps the divisor of their χ² positive.
LEAST_TIED_SPARE_SHARE = 0.1
# An unmeasured state's size is kept within this factor of the spread of its fitted path.
HIDDEN_SIZE_FACTOR = 2


def fit_noise_model(estimate: Estimate, kind: type[NoiseModel]) -> NoiseModel:
    """Fit the likeliest model of that `kind` of noise to the estimate's residuals."""
    return kind.fit(estimate.problem.record, *get_state_and_errors(estimate))


def get_state_and_errors(estimate: Estimate) -> tuple[Floats, Floats]:
    """Return the fitted state at the samples, and the data less that state; both are (m, d)."""
    problem = estimate.problem
    point = estimate.point
    return problem.grid.sampling @ point.z, -point.residual * problem.noise


def with_noise_model(estimate: Estimate, model: NoiseModel) -> Estimate:
    """Return the same state and unknowns under another `model` of the noise."""
    return estimate.with_problem(grid=estimate.problem.grid.with_noise_model(model))


def refit_noise_model(estimate: Estimate) -> Estimate:
    """Fit the estimate's model of the noise to its present residuals, keeping the kind."""
    model = estimate.problem.noise_model
    if type(model) is NoiseModel:  # White noise has nothing to fit.
        return estimate
    return with_noise_model(estimate, model.refit(*get_state_and_errors(estimate)))


def update_noise(estimate: Estimate, used: Floats | None = None, final: bool = False) -> Estimate:
    """Move the noise levels that were not given toward the marginal likelihood's maximum.

    Huber's pseudo-observations and the sizes of unmeasured states follow.

    Parameters
    ----------
    used : (d,) how many of each state's measurements the fit has used up, if that is known. The
        model of the noise is then held; otherwise it is refitted first.
    final : whether the levels are the ones to report. Otherwise they are for choosing terms, and
        are drawn toward one another.
    """
    if used is None:
        estimate = refit_noise_model(estimate)
    problem = estimate.problem
    point = estimate.point

    y = problem.record.y
    if np.any(problem.delays):
        y = y + problem.delays * problem.sampled_rates(point)

    noise = problem.noise
    if estimate.settings.noise is None:
        noise = _estimate_levels(estimate, y, used, final)

    y = estimate.settings.loss.make_observations(y, problem.grid, lambda: point.z, noise)
    sizes = _resize_hidden_states(estimate)
    return estimate.with_problem(noise=noise * (sizes / problem.spread), y=y, spread=sizes)


def _estimate_levels(estimate: Estimate, y: Floats, used: Floats | None, final: bool) -> Floats:
    """Return the noise levels, (d,), at which χ² about `y` equals the measurements to spare."""
    problem = estimate.problem
    counts = problem.record.counts
    squares = estimate.settings.loss.sum_squares(problem, estimate.point, y)
    drift_weight = np.where(is_drift_in_own_level(estimate), 1.0, 0.0)
    squares = squares + drift_weight * estimate.point.violations
    if used is None:
        used = _count_used_measurements(estimate)
    spare = counts - used

    if estimate.settings.tied_noise:
        spare = np.maximum(spare, LEAST_TIED_SPARE_SHARE * counts)
        return problem.noise * np.sqrt(max(squares.sum(), problem.least_objective) / spare.sum())

    is_telling = (spare > np.maximum(1, LEAST_SPARE_SHARE * counts)) & (counts > 0)
    variance = np.where(is_telling, squares / np.maximum(spare, 1), 1.0)
    noise = np.maximum(problem.noise * np.sqrt(variance), LEAST_NOISE * problem.spread)
    if not final and is_telling.any():
        noise[is_telling] = _shrink_levels(
            noise[is_telling], problem.spread[is_telling], spare[is_telling]
        )
    return noise


def _count_used_measurements(estimate: Estimate) -> Floats:
    """Count what the fit uses up of each state, (d,), by the cheap formula where that will do."""
    if estimate.marginal or is_strongly_coupled(estimate):
        return count_degrees_of_freedom(estimate)
    return approximate_dof(estimate)


def _shrink_levels(noise: Floats, spread: Floats, spare: Floats) -> Floats:
    """Move each level, relative to its state's spread, up to two standard errors toward the others.

    With few samples, an equation that overfits would lower its own level, and so confirm itself.
    """
    log_levels = np.log(noise / spread)
    two_errors = np.sqrt(2 / spare)
    to_mean = np.average(log_levels, weights=spare) - log_levels
    return noise * np.exp(np.clip(to_mean, -two_errors, two_errors))


def _resize_hidden_states(estimate: Estimate) -> Floats:
    """Return each state's size, (d,), with those of the unmeasured states kept near their paths'.

    Such a size began as a guess. The state's equation is weighed in it, so it must stay near the
    truth. A path that has vanished, as when its source ends on a bound of zero, gives no size.
    """
    problem = estimate.problem
    is_measured = problem.record.counts > 0
    if is_measured.all():
        return problem.spread
    fitted = measure_spread(estimate.point.z)
    near_fitted = np.clip(problem.spread, fitted / HIDDEN_SIZE_FACTOR, HIDDEN_SIZE_FACTOR * fitted)
    has_vanished = np.abs(estimate.point.z).max(axis=0) < LEAST_NOISE * problem.spread
    return np.where(is_measured | has_vanished, problem.spread, near_fitted)


def measure_noise_change(before: Estimate, after: Estimate) -> float:
    """Measure how far the noise levels and the pseudo-observations have moved, in noise levels."""
    old = before.problem
    new = after.problem
    shifts = (new.y - old.y) * new.noise_model.root_weights / new.noise
    level_changes = np.log(new.noise / old.noise)
    return float(np.sqrt(np.nanmean(shifts**2) + np.max(level_changes**2)))
