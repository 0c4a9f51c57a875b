"""Compute the covariance of the unknowns, and from it the errors of coefficients and parameters.

Once the state is minimized out, the objective is a quadratic in the other unknowns. Its matrix is
the Schur complement S, and S⁻¹ is their covariance if the noise is as the fit took it to be.
`outcome.py` reports these errors, and some steps of a fit use them too.
"""

from contextlib import suppress

import numpy as np

from .._arrays import Floats, Mask
from .._dynamics.linearize_timing import reduce_with_timing_free
from .._estimate.estimate import Estimate
from .._noise.diagnostics import measure_variance_inflation
from .._unknowns.covariance import Covariance
from .._unknowns.prior_knowledge import Knowledge
from .._unknowns.space import Space

# A noise level that the user gave is trusted until the reduced χ² exceeds 1 by this many of its
# standard deviations, which chance seldom does.
CHANCE_DEVIATIONS = 3


def choose_variance_inflation(estimate: Estimate) -> float:
    """Return the factor on S⁻¹ for residuals that are correlated, or above the given noise."""
    inflation = measure_variance_inflation(estimate)
    if estimate.settings.noise is None:
        return inflation
    dof = max(estimate.problem.record.residual_dof - len(estimate.estimated), 1)
    inflation *= estimate.point.objective / dof
    by_chance = 1 + CHANCE_DEVIATIONS * np.sqrt(2 / dof)
    return float(inflation) if inflation > by_chance else 1.0


def choose_noise_excess(estimate: Estimate) -> float:
    """Return the factor by which the residuals exceed a given noise; 1 if they do not."""
    if estimate.settings.noise is None:
        return 1.0
    return float(np.sqrt(max(estimate.unit, 1.0)))


def find_active_bounds(estimate: Estimate) -> Mask:
    """Mark the inequalities that the estimate is on the edge of. A dropped term is at no bound."""
    space = estimate.space
    limits = space.reduce_inequalities()
    if space.inequalities is None or limits is None:
        return np.zeros(0, dtype=bool)
    is_estimated = np.isin(space.free, estimate.estimated)
    limits_the_model = limits.matrix[:, is_estimated].any(axis=1)
    is_on_edge = space.inequalities.measure_slack(estimate.point.unknowns) <= 0
    return np.asarray(is_on_edge & limits_the_model)


def find_open_space(estimate: Estimate) -> Space:
    """Return the space in which the estimate could move either way.

    Only the unknowns of the model's own terms move in it, and they stay on their active bounds.
    """
    space = estimate.space
    limits = space.reduce_inequalities()
    # State both conditions as knowledge about the space's coordinates, where NaN means unknown.
    known = np.where(np.isin(space.free, estimate.estimated), np.nan, 0.0)
    active = limits.matrix[find_active_bounds(estimate)] if limits else np.empty((0, len(known)))
    if not len(active) and np.isnan(known).all():
        return space
    within = Knowledge(known[None], active, np.zeros(len(active))).space()

    # Carry that subspace back from the coordinates to the unknowns.
    directions = space.directions[:, within.columns] @ within.directions
    free = space.free[within.free]
    is_tied = ~np.isin(space.columns, free)
    return Space.from_ties(space.offset, free, space.columns[is_tied], directions[is_tied], None)


def compute_covariance(estimate: Estimate, factor: float) -> Covariance:
    """Return S⁻¹ times `factor`, for all the unknowns. It is NaN if S cannot be factored.

    It allows for whatever was estimated of the inputs' timing.
    """
    space = find_open_space(estimate)
    try:
        reduced = reduce_with_timing_free(estimate, space)
        block = factor * space.directions @ reduced.solve(space.directions.T)
    except np.linalg.LinAlgError:
        block = np.full((len(space.columns), len(space.columns)), np.nan)
    return Covariance((block + block.T) / 2, space.columns, len(estimate.point.unknowns))


def compute_moves_off_bounds(estimate: Estimate) -> Floats:
    """Return, for each active bound, how the unknowns may move inward from it, (bounds, unknowns).

    The posterior there is the tail of a normal distribution. A row times the size of a unit normal
    has that tail's mean, and leaves the other bounds active.
    """
    is_active = find_active_bounds(estimate)
    space = estimate.space.subspace(np.isin(estimate.space.free, estimate.estimated))
    limits = space.reduce_inequalities()
    moves = np.zeros((np.count_nonzero(is_active), len(space.offset)))
    if limits is None or not len(moves):
        return moves
    active = limits.matrix[is_active]
    with suppress(np.linalg.LinAlgError):
        reduced = estimate.reduce(space)
        reach = choose_variance_inflation(estimate) * reduced.solve(active.T)
        # The slacks have this precision, and without the bounds would have this mean.
        precision = np.linalg.pinv(active @ reach)
        mean = -active @ reduced.solve(reduced.gradient)
        std = np.diag(precision) ** -0.5
        # The mean of a unit normal's tail beyond a, less a, is within a tenth of this.
        a = np.maximum(-precision @ mean * std, 0.0)
        size = std * 2 / (a + np.sqrt(a**2 + 2 * np.pi)) / np.sqrt(2 / np.pi)
        moves[:, space.columns] = np.nan_to_num(space.directions @ reach @ precision * size).T
    return moves


def propagate_to_coefficients(estimate: Estimate, covariance: Covariance) -> Covariance:
    """Turn the `covariance` of all the unknowns into that of the flat coefficients.

    A coefficient that was written as a formula of parameters takes its error from theirs.
    """
    layout = estimate.layout
    size = layout.n_coefficients
    if covariance.size == size:
        return covariance
    # The derivatives of the coefficients, with a row for each unknown that varies.
    varying = covariance.columns
    by_coefficient = varying[~layout.is_parameter(varying), None] == np.arange(size)
    written_slopes = estimate.point.basis.written_slopes().reshape(-1, size)
    by_parameter = written_slopes[layout.locate_parameters(varying)]
    return covariance.propagate(np.vstack([by_coefficient, by_parameter]))


def compute_parameter_std(estimate: Estimate, covariance: Covariance) -> Floats:
    """Return each parameter's standard error, or NaN for one that no term of the model holds."""
    point = estimate.point
    is_used = point.basis.used_parameters(point.coef)
    return np.where(is_used, estimate.layout.get_parameters(covariance.compute_std()), np.nan)
