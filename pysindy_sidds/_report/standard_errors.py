"""The covariance of the unknowns, and from it that of the coefficients and the parameters."""

import numpy as np

from .._arrays import Floats, Mask
from .._estimate.estimate import Estimate
from .._unknowns.covariance import Covariance
from .._unknowns.knowledge import Knowledge
from .._unknowns.space import Space


def active_rows(estimate: Estimate) -> Mask:
    """The inequalities that the estimate is on the edge of. A term that was dropped is at no bound."""
    inequalities, limits = estimate.space.inequalities, estimate.space.limits()
    if inequalities is None or limits is None:
        return np.zeros(0, dtype=bool)
    moving = limits.matrix[:, np.isin(estimate.space.free, estimate.estimated)].any(axis=1)
    return np.asarray((inequalities.slack(estimate.point.unknowns) <= 0) & moving)


def find_open_space(estimate: Estimate) -> Space:
    """The directions in which the estimate could move either way: those of its terms, along its active bounds."""
    space, limits = estimate.space, estimate.space.limits()
    known = np.where(np.isin(space.free, estimate.estimated), np.nan, 0.0)
    rows = limits.matrix[active_rows(estimate)] if limits else np.empty((0, len(known)))
    if not len(rows) and np.isnan(known).all():
        return space
    within = Knowledge(known[None], rows, np.zeros(len(rows))).space()
    directions = space.directions[:, within.columns] @ within.directions
    is_tied = ~np.isin(space.columns, space.free[within.free])
    return Space.of(
        space.offset, space.free[within.free], space.columns[is_tied], directions[is_tied], None
    )


def compute_covariance(estimate: Estimate, factor: float) -> Covariance:
    """S⁻¹ times that `factor`, on all the unknowns."""
    space = find_open_space(estimate)
    try:
        block = factor * space.directions @ estimate.reduce(space).solve(space.directions.T)
    except np.linalg.LinAlgError:
        block = np.full((len(space.columns),) * 2, np.nan)
    return Covariance((block + block.T) / 2, space.columns, len(estimate.point.unknowns))


def of_coefficients(estimate: Estimate, covariance: Covariance) -> Covariance:
    """The covariance of the flat coefficients, in which a written one follows its parameters."""
    layout, columns = estimate.layout, covariance.columns
    size = layout.n_coefficients
    if covariance.size == size:
        return covariance
    written = estimate.point.basis.written_slopes().reshape(-1, size)[
        layout.locate_parameters(columns)
    ]
    return covariance.propagate(
        np.vstack([columns[~layout.is_parameter(columns), None] == np.arange(size), written])
    )


def parameter_std(estimate: Estimate, covariance: Covariance) -> Floats:
    """NaN for a parameter that no term of the model holds."""
    point = estimate.point
    return np.where(
        point.basis.used_parameters(point.coef),
        estimate.layout.get_parameters(covariance.std()),
        np.nan,
    )
