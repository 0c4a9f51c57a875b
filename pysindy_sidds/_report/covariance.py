"""The covariance of the unknowns, and from it that of the coefficients and the parameters."""

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._problem.coefficients import Knowledge, Space, embedded


def active_rows(estimate: Estimate) -> Mask:
    """The inequalities that the estimate is on the edge of. A term that was dropped is at no bound."""
    inequalities, limits = estimate.space.inequalities, estimate.space.limits()
    if inequalities is None or limits is None:
        return np.zeros(0, dtype=bool)
    moving = limits.matrix[:, np.isin(estimate.space.free, estimate.estimated)].any(axis=1)
    return np.asarray((inequalities.slack(estimate.point.unknowns) <= 0) & moving)


def open_space(estimate: Estimate) -> Space:
    """The directions in which the estimate could move either way: those of its terms, along its active bounds."""
    space, limits = estimate.space, estimate.space.limits()
    known = np.where(np.isin(space.free, estimate.estimated), np.nan, 0.0)
    rows = limits.matrix[active_rows(estimate)] if limits else np.empty((0, len(known)))
    if not len(rows) and np.isnan(known).all():
        return space
    within = Knowledge(known[None], rows, np.zeros(len(rows))).space()
    directions = space.directions[:, within.columns] @ within.directions
    moving = directions.any(axis=1)
    return Space(space.offset, space.columns[moving], space.free[within.free], directions[moving])


def covariance_of(estimate: Estimate) -> Floats:
    """S⁻¹, on all the unknowns."""
    space = open_space(estimate)
    try:
        block = space.directions @ estimate.reduced(space).solve(space.directions.T)
    except np.linalg.LinAlgError:
        block = np.full((len(space.columns),) * 2, np.nan)
    return embedded(block, space.columns, len(estimate.point.unknowns))


def of_coefficients(estimate: Estimate, covariance: Floats) -> Floats:
    """The covariance of the flat coefficients, in which a written one follows its parameters."""
    size = estimate.point.coef.size
    if len(covariance) == size:
        return covariance
    slopes = estimate.point.basis.written_slopes().reshape(-1, size)
    rows = covariance[:size] + slopes.T @ covariance[size:]
    return rows[:, :size] + rows[:, size:] @ slopes


def parameter_std(estimate: Estimate, covariance: Floats) -> Floats:
    """NaN for a parameter that no term of the model holds."""
    point = estimate.point
    std = np.sqrt(np.abs(np.diag(covariance)[point.coef.size :]))
    return np.where(point.basis.used_parameters(point.coef), std, np.nan)
