"""Read `noise`, which holds the standard deviations or the covariance that the user knows.

It is split into a level for each state and a correlation between them. The correlation goes into
the record's precision matrix, and the levels are kept apart, since they may be estimated instead.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .columns import Columns
from .data import Data
from .float_arrays import as_floats, require

# A correlation may differ from its transpose by this much, as one that was computed can.
CORRELATION_ASYMMETRY = 1e-8
# A correlation with an eigenvalue this small is singular but for rounding, and has no inverse.
SINGULAR_EIGENVALUE = 1e-12


@dataclass(frozen=True, eq=False)
class Noise:
    """This is what the user has said of the measurement noise.

    Attributes
    ----------
    levels : (d,) the standard deviations, or None if they are to be estimated.
    correlation : (d, d) that between the states' noise at one sample.
    """

    levels: Floats | None
    correlation: Floats


def read_named_noise(noise: Any, data: Data, states: Columns) -> Noise:
    """Read `noise`, matching it to the `states` by name if it has labels.

    The level of a state that was never measured may be NaN, or left out. It is then set to the
    mean of the others.
    """
    if noise is None:
        return read_noise(None, len(states.names))
    if np.ndim(noise) == 2:
        values = states.read_matrix(noise, states, "noise")
    else:
        values = states.read_vector(noise, "noise")
    hidden = np.isnan(np.concatenate(data.x)).all(axis=0)
    if values.shape == hidden.shape and not hidden.all():
        values = np.where(hidden & np.isnan(values), values[~hidden].mean(), values)
    return read_noise(values, len(states.names))


def read_noise(noise: Any, states: int) -> Noise:
    """Read None, one standard deviation, one for each of the `states`, or their covariance."""
    if noise is None:
        return Noise(None, np.eye(states))
    values = as_floats(noise, "noise")
    if values.shape in ((), (1,), (states,)):
        remedy = (
            "Every state that was measured needs a standard deviation that is positive and finite."
        )
        require((values > 0) & (values < np.inf), values, "noise", remedy)
        return Noise(np.broadcast_to(values, states).copy(), np.eye(states))
    if values.shape != (states, states):
        raise ValueError(
            f"noise has shape {values.shape}. With {states} states, give one standard deviation, "
            f"{states} of them, or a {states} by {states} covariance."
        )
    return _read_covariance(values)


def _read_covariance(covariance: Floats) -> Noise:
    """Split a covariance into levels and a correlation, on which the checks need no units."""
    require(np.isfinite(covariance), covariance, "noise", "A covariance must be finite.")
    variances = np.diag(covariance)
    # A variance that is not positive is left for the test of the eigenvalues to refuse.
    levels = np.sqrt(np.where(variances > 0, variances, 1.0))
    correlation = covariance / np.outer(levels, levels)
    is_symmetric = np.abs(correlation - correlation.T) < CORRELATION_ASYMMETRY
    require(is_symmetric, covariance, "noise", "A covariance must be symmetric.")
    if np.linalg.eigvalsh(correlation)[0] <= SINGULAR_EIGENVALUE:
        raise ValueError(
            "noise is a covariance that is not positive definite: its eigenvalues are "
            f"{np.linalg.eigvalsh(covariance)}. "
            "Correct it, or give one standard deviation per state."
        )
    return Noise(levels, correlation)
