"""Reasons why the model may not fit the data. Each message names a cause, and says what to try."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.stats import norm

from .._constants import NEGLIGIBLE
from .._dynamics.independent_check import HORIZON, Defect
from .._dynamics.refinement import can_refine, tolerable_stencil_cost
from .._dynamics.stencil_error import measure_stencil_cost
from .._estimate.estimate import Estimate
from .._estimate.fit_quality import misfit_per_value, relative_residual, relative_violation
from .._noise.diagnostics import EXCESS, is_like_noise
from .._noise.first_levels import estimate_noise_from_differences
from .._noise.loss import Loss, measure_robust_level
from .._select.prices import INTEGRATION_ERROR


def find_poor_fit(estimate: Estimate) -> str | None:
    return _outliers(estimate) or _unexplained(estimate)


def coarse_grid(estimate: Estimate, defect: Defect) -> str | None:
    """Whether a grid that may not be refined fails the check, or accounts for what was taken for model error."""
    if can_refine(estimate, choosing=False) or (estimate.exact and defect.passes):
        return None
    allowed = 1.0 if estimate.exact else EXCESS * tolerable_stencil_cost(estimate)
    if defect.passes and measure_stencil_cost(estimate, allowed)[0] <= allowed:
        return None
    grid = estimate.problem.grid
    remedy = (
        "Raise oversample, or leave it automatic"
        if estimate.settings.oversample
        else "Set a higher oversample"
    )
    return (
        f"The grid is too coarse for this motion: with oversample={grid.oversample} and a stencil of "
        f"{grid.stencil} points, the error of the derivative shows in the fit and may bias it. An independent "
        f"integration departs from denoised_ by {defect.size:.2g} noise levels. {remedy}."
    )


def failed_check(defect: Defect) -> str | None:
    if defect.passes:
        return None
    return (
        f"The fitted state does not solve the fitted equations: an independent integration departs from it by "
        f"{defect.size:.2g} noise levels. The equations are unstable along the data, or have corners or rates that "
        "the grid cannot follow. Do not simulate them. Narrow the model with support, or give an initial_guess."
    )


def outside_domain(estimate: Estimate) -> str | None:
    """Whether a term is beyond its domain's edge even when the state is moved by its noise, either way."""
    problem, point = estimate.problem, estimate.point
    if not point.basis.is_formula.any():
        return None
    shifts = EXCESS * np.maximum(
        problem.scale * np.sqrt(estimate.unit), INTEGRATION_ERROR * problem.spread
    )
    states = [point.z + shift for shift in np.vstack([np.diag(shifts), -np.diag(shifts)])]
    outside = np.all([point.basis.outside(problem.grid.inputs(z)) for z in states], axis=0).any(
        axis=1
    )
    outside = outside & point.coef.any(axis=0)
    if not outside.any():
        return None
    return (
        f"The state leaves the domain of {estimate.settings.terms[np.argmax(outside)]!r}: it takes a root, power or "
        "logarithm of a negative number, by more than the noise explains. The fit extended the term by a straight "
        "line. Check the data's zero, or write abs(...) or max(..., 0) to say what is meant."
    )


def _unexplained(estimate: Estimate) -> str | None:
    problem, point = estimate.problem, estimate.point
    measured = problem.record.counts > 0
    size = relative_residual(problem, point)
    violation = (
        0.0
        if estimate.exact
        else relative_violation(problem, point) - _violation_from_inputs(estimate)
    )
    if max(size.max(), violation) <= NEGLIGIBLE:
        return None
    excess = problem.noise[measured] * np.sqrt(
        point.squares[measured] / problem.record.counts[measured]
    )
    weights = problem.record.seen * problem.noise_model.root_weights**2
    weighted = replace(problem.record, precision=sparse.diags_array(weights.ravel(), format="csr"))
    scatter = estimate_noise_from_differences(weighted, Loss())[measured]
    if estimate.settings.noise is not None or (
        problem.noise_model.correlated_states and is_like_noise(estimate)
    ):
        scatter = np.maximum(scatter, problem.noise[measured])
    share = np.max(size[measured], where=excess > EXCESS * scatter, initial=violation)
    if share <= NEGLIGIBLE:
        return None
    return (
        f"The library does not explain the data: the equations miss about {share:.0%} of the motion, beyond "
        "the noise. Try a library of higher degree or with other functions, and check for a missing state or "
        "input. If the system is driven by random forces, the terms may be right."
        + " Other guesses for the parameters may fit better."
        * bool(estimate.settings.parameters)
    )


def _violation_from_inputs(estimate: Estimate) -> float:
    """The `relative_violation` that the inputs' noise would cause."""
    problem, point = estimate.problem, estimate.point
    inputs, squares = problem.grid.inputs(point.z), 0.0
    for column in np.flatnonzero(problem.record.input_noise):
        moved = inputs.copy()
        moved[len(point.coef) + column] += problem.record.input_noise[column]
        change = point.basis.rates(moved, point.coef) - point.basis.rates(inputs, point.coef)
        squares += relative_violation(problem, point, np.nan_to_num(change.T)) ** 2
    return float(np.sqrt(squares))


def understated_noise(estimate: Estimate) -> str | None:
    ratio = np.sqrt(misfit_per_value(estimate.problem, estimate.point))
    # With a penalty of the user's own, or none, only the ratios of the noise levels need be right.
    if (
        estimate.settings.noise is None
        or not estimate.settings.selector.searches
        or ratio <= EXCESS
    ):
        return None
    return (
        f"The residuals are {ratio:.3g} times the noise that was given, and the standard errors were widened "
        "to match. Check noise, which is a standard deviation, or leave it to be estimated."
    )


def _outliers(estimate: Estimate) -> str | None:
    problem, record = estimate.problem, estimate.problem.record
    # Equations that hold for only a few samples leave residuals that are not the noise.
    if estimate.settings.loss.is_robust or problem.tau.min() < HORIZON * record.step:
        return None
    errors = estimate.point.residual * problem.noise_model.root_weights
    count = 0
    for j, seen in enumerate(record.seen.T):
        if seen.sum() >= 30:
            values, residual = errors[seen, j], estimate.point.residual[seen, j]
            least = 1e-3 * problem.spread[j] / problem.noise[j]
            far = np.abs(values) > 2 * norm.isf(0.5 / len(values)) * max(
                measure_robust_level(values), least
            )
            # An outlier comes with a jump of about its size. What a missing term leaves swells smoothly.
            far &= np.abs(residual) < 2 * np.abs(np.diff(residual)).max()
            # They matter once they make up half of the sum of squares.
            count += far.sum() * (2 * np.sum(values[far] ** 2) > np.sum(values**2))
    if not count:
        return None
    return (
        f"The data has outliers: the fit is dominated by values far outside the noise, {count} in all. "
        'Use loss="huber", mark them as missing with NaN, or give noise_model or weights if the noise level varies.'
    )
