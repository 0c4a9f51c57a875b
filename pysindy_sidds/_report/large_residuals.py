"""Check whether a fit leaves more of the data unexplained than its noise accounts for.

The cause may be outliers, a library that lacks a term, or a noise level that was given too low.
Each check returns a warning that names the cause and says what to try, or None.
`choose_warnings.py` lists them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.stats import norm

from .._arrays import Floats
from .._dynamics.independent_check import HORIZON
from .._estimate.estimate import Estimate
from .._estimate.fit_quality import misfit_per_value, relative_residual, relative_violation
from .._noise.diagnostics import EXCESS, is_like_noise
from .._noise.first_levels import estimate_noise_from_differences
from .._noise.loss import Loss, measure_robust_level

# Equations that miss no more than this share of the motion are close enough to need no warning.
TOLERATED_MISS = 0.03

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
    standardized = residual * problem.noise_model.root_weights
    count = 0
    for j, seen in enumerate(record.seen.T):
        if seen.sum() >= FEWEST_VALUES_FOR_OUTLIERS:
            least_level = LEAST_OUTLIER_LEVEL * problem.spread[j] / problem.noise[j]
            count += _count_dominant_outliers(standardized[seen, j], residual[seen, j], least_level)
    if not count:
        return None
    return (
        "The data has outliers: the fit is dominated by values far outside the noise, "
        f'{count} in all. Use loss="huber", mark them as missing with NaN, or give noise_model or '
        "weights if the noise level varies."
    )


def _count_dominant_outliers(standardized: Floats, residual: Floats, least_level: float) -> int:
    """Count one state's outliers, or return 0 if they do not dominate its sum of squares.

    `residual` is in the state's noise level, and `standardized` is in each sample's own.
    """
    level = max(measure_robust_level(standardized), least_level)
    largest_by_chance = norm.isf(0.5 / len(standardized))
    is_outlier = np.abs(standardized) > OUTLIER_RATIO * largest_by_chance * level
    is_outlier &= np.abs(residual) < MOST_JUMPS_PER_OUTLIER * np.abs(np.diff(residual)).max()
    if np.sum(standardized[is_outlier] ** 2) > DOMINANT_SHARE * np.sum(standardized**2):
        return int(is_outlier.sum())
    return 0


def check_unexplained_motion(estimate: Estimate, has_searched: bool) -> str | None:
    """Warn if the equations miss a fair share of the motion, beyond what the noise explains.

    The miss can show in two places. Tight equations hold the state away from the data, which
    leaves it in the residuals. Loose ones let the state follow the data, and are violated.
    A fit that `has_searched` a library, with every state measured, is told of `order`.
    """
    problem = estimate.problem
    point = estimate.point
    residual_shares = relative_residual(problem, point)
    violation = 0.0
    if not estimate.exact:
        violation = relative_violation(problem, point) - _predict_violation_from_inputs(estimate)
    if max(residual_shares.max(), violation) <= TOLERATED_MISS:
        return None

    measured = problem.record.counts > 0
    mean_squares = point.squares[measured] / problem.record.counts[measured]
    residual_rms = problem.noise[measured] * np.sqrt(mean_squares)
    exceeds_noise = residual_rms > EXCESS * _estimate_plausible_noise(estimate)[measured]
    miss = np.max(residual_shares[measured], where=exceeds_noise, initial=violation)
    if miss <= TOLERATED_MISS:
        return None
    message = (
        f"The library does not explain the data: the equations miss about {miss:.0%} of the "
        "motion, beyond the noise. Try a library of higher degree or with other functions, and "
        "check for a missing state or input. If the system is driven by random forces, the terms "
        "may be right."
    )
    if has_searched and measured.all():
        message += ' If fewer states were measured than the system has, try order="auto".'
    if estimate.settings.parameters:
        message += " Other guesses for the parameters may fit better."
    return message


def _estimate_plausible_noise(estimate: Estimate) -> Floats:
    """Return a noise level for each state, (d,), that a poor fit has not inflated.

    It comes from the differences of neighbouring samples. The fit's own level counts too if the
    user gave it, or if it is that of correlated noise, which differences understate.
    """
    problem = estimate.problem
    weights = np.where(problem.record.seen, problem.noise_model.root_weights**2, 0.0)
    weighted = replace(problem.record, precision=sparse.diags_array(weights.ravel(), format="csr"))
    levels = estimate_noise_from_differences(weighted, Loss())
    is_given = estimate.settings.noise is not None
    if is_given or (problem.noise_model.correlated_states and is_like_noise(estimate)):
        return np.maximum(levels, problem.noise)
    return levels


def _predict_violation_from_inputs(estimate: Estimate) -> float:
    """Return the share by which the inputs' noise alone would part the equations' two sides."""
    problem = estimate.problem
    point = estimate.point
    input_noise = problem.record.input_noise
    # The library reads the states first, and then the inputs.
    variables = problem.grid.inputs(point.z)
    n_states = len(point.coef)
    squares = 0.0
    for column in np.flatnonzero(input_noise):
        moved = variables.copy()
        moved[n_states + column] += input_noise[column]
        change = point.basis.rates(moved, point.coef) - point.basis.rates(variables, point.coef)
        change = np.nan_to_num(change.T)  # A move out of a term's domain says nothing.
        squares += relative_violation(problem, point, change) ** 2
    return float(np.sqrt(squares))


def check_given_noise(estimate: Estimate) -> str | None:
    """Warn if the residuals are well above the noise level that the user gave."""
    settings = estimate.settings
    # With a penalty of the user's own, or none, only the ratios of the noise levels need be right.
    if settings.noise is None or not settings.selector.searches:
        return None
    ratio = np.sqrt(misfit_per_value(estimate.problem, estimate.point))
    if ratio <= EXCESS:
        return None
    return (
        f"The residuals are {ratio:.3g} times the noise that was given, and the standard errors "
        "were widened to match. Check noise, which is a standard deviation, or leave it to be "
        "estimated."
    )
