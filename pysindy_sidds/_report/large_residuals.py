"""Check whether a fit leaves more of the data unexplained than its noise accounts for.

The cause may be a library that lacks a term, or a noise level that was given too low.
Each check returns a warning that names the cause and says what to try, or None.
`choose_warnings.py` lists them.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from .._arrays import Floats
from .._estimate.estimate import Estimate
from .._estimate.fit_quality import misfit_per_value, relative_residual, relative_violation
from .._estimate.settings import Settings
from .._noise.diagnostics import EXCESS, is_like_noise
from .._noise.first_levels import estimate_noise_from_differences
from .._noise.loss import Loss
from .advice import has_library

# Equations that miss no more than this share of the motion are close enough to need no warning.
TOLERATED_MISS = 0.03
# The noise that a short record shows is taken to be too low by chance at most this often.
LOW_LEVEL_CHANCE = 0.01


def check_unexplained_motion(estimate: Estimate, settings: Settings) -> str | None:
    """Warn if the equations miss a fair share of the motion, beyond what the noise explains.

    The miss can show in two places. Tight equations hold the state away from the data, which
    leaves it in the residuals. Loose ones let the state follow the data, and are violated.
    `settings` are the user's, for the advice.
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
    return (
        f"The library does not explain the data: the equations miss about {miss:.0%} of the "
        f"motion, beyond the noise. {_advise_on_missing_terms(settings, bool(measured.all()))}"
    )


def _advise_on_missing_terms(settings: Settings, is_all_measured: bool) -> str:
    """Say where to look for what the equations lack."""
    if has_library(settings):
        advice = "Try a library of higher degree or with other functions, and check"
    else:
        advice = "Check the equations for a wrong or missing term, and"
    advice += (
        " for a missing state or input. If the system is driven by random forces, the terms may be "
        "right."
    )
    if settings.selector.searches and is_all_measured and "order" not in settings.given:
        advice += ' If fewer states were measured than the system has, try order="auto".'
    if settings.parameters:
        advice += " Other guesses for the parameters may fit better."
    return advice


def _estimate_plausible_noise(estimate: Estimate) -> Floats:
    """Return a noise level for each state, (d,), that a poor fit has not inflated.

    It comes from the differences of neighbouring samples. The fit's own level counts too if the
    user gave it, or if it is that of correlated noise, which differences understate.
    """
    problem = estimate.problem
    weights = np.where(problem.record.seen, problem.noise_model.root_weights**2, 0.0)
    weighted = replace(problem.record, precision=sparse.diags_array(weights.ravel(), format="csr"))
    levels = estimate_noise_from_differences(weighted, Loss(), _allow_for_chance)
    is_given = estimate.settings.noise is not None
    is_correlated = problem.noise_model.size and not problem.noise_model.is_independent
    if is_given or (is_correlated and is_like_noise(estimate)):
        return np.maximum(levels, problem.noise)
    return levels


def _allow_for_chance(dof: float) -> float:
    """Return the factor, beyond `EXCESS`, by which a level from so few values may be too low."""
    return max(float(np.sqrt(dof / chdtri(dof, 1 - LOW_LEVEL_CHANCE))) / EXCESS, 1.0)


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
