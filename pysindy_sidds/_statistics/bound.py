"""Compute the Cramér-Rao bound from the sensitivities of the continuous ODE.

The bound is the inverse of Fisher's information. No finite difference enters it, so it is a
standard against which the estimators' covariances in `asymptotics.py` can be held.

Shapes use d for the number of states, p for that of the estimated coefficients, and n for that of
the sampling intervals.
"""

from typing import Any

import numpy as np

from .._arrays import Floats, split_into_chunks
from .._data.record import measure_spread
from .._dynamics.simulation_watchdog import solve_watched
from .._solver.kkt.direct_back_end import compute_unit_sizes
from .._unknowns.covariance import Covariance
from .read_experiment import Experiment

# `x` is not a trajectory of the equations if they miss this share of its steps, as an RMS.
WORST_MISS = 0.25
# The information is singular if, scaled to a unit diagonal, it has an eigenvalue under this. Such
# a value is within a small multiple of the rounding error.
LEAST_EIGENVALUE = np.finfo(float).eps * 30.0
# The relative and absolute tolerance for integrating the sensitivities, in units that make them of
# order one. It is tight enough that the integration's error does not show in the bound.
SENSITIVITY_TOLERANCE = 1e-9


def cramer_rao_bound(
    coef: Any, feature_library: Any, x: Any, t: Any, *, noise: Any, support: Any = None
) -> Floats:
    """Compute the least covariance that any unbiased estimate of ``coef.ravel()`` can have.

    The start of each trajectory counts as unknown too.

    Parameters
    ----------
    coef : (states, terms)
        The true coefficients.
    feature_library : a pointwise PySINDy library
    x : (samples, states), or a list of them
        The noise-free state, or a fit's `denoised_`.
    t : a step or the times, or a list with one for each trajectory
    noise : float, (states,) or (states, states)
        The standard deviation, one per state, or the covariance.
    support : booleans shaped like `coef`, or a dict by name, optional
        The coefficients that are estimated; the others are known. The default is all.

    Returns
    -------
    (states * terms, states * terms), in which the entries of known coefficients are zero.

    Examples
    --------
    >>> from pysindy_sidds.systems import DUFFING
    >>> (t, x), coef = DUFFING.trajectory(), DUFFING.coef()
    >>> bound = cramer_rao_bound(coef, DUFFING.library(), x, t, noise=0.1, support=coef != 0)
    >>> round(float(np.sqrt(bound.trace())), 2)
    0.07
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    coef = experiment.read_coef(coef)
    estimated = np.flatnonzero(experiment.support)
    information = np.zeros((len(estimated), len(estimated)))
    for run, times in zip(experiment.data.x, experiment.data.t, strict=True):
        information += _compute_information(experiment, coef, run, times)
    return Covariance(_invert_information(information), estimated, coef.size).to_dense()


def _invert_information(information: Floats) -> Floats:
    """Invert Fisher's information, (p, p), or raise a `ValueError` if it is singular.

    It is first scaled to a unit diagonal, so that the test does not depend on the terms' units.
    """
    size = compute_unit_sizes(information)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    if values.min(initial=1.0) < LEAST_EIGENVALUE:
        raise ValueError(
            "The bound is infinite: these trajectories do not determine every coefficient, because "
            "the library's columns are dependent on them. Narrow support, or add a trajectory."
        )
    root = vectors / np.sqrt(values) / size[:, None]
    return root @ root.T


def _compute_information(experiment: Experiment, coef: Floats, x: Floats, t: Floats) -> Floats:
    """Compute Fisher's information on the coefficients, (p, p), from the trajectory `x`.

    A Kalman filter eliminates the unknown start. Sensitivities to the start grow exponentially on
    a chaotic path. Those of the filtered state stay bounded, because each measurement draws it
    back. The symbols are:

    - A (d, d) and B (d, p), the derivatives of the state at the end of a sampling interval by the
      state at its start, and by the coefficients;
    - R (d, d), the covariance of the noise;
    - P (d, d), the covariance of the filtered state;
    - S (d, p), the derivative of the filtered state by the coefficients.

    The innovations are independent with covariance P + R, so each adds ``Sᵀ (P + R)⁻¹ S``.
    """
    d = x.shape[1]
    p = int(experiment.support.sum())
    R = experiment.covariance
    spread = measure_spread(x)
    intervals = np.diff(t)

    # All that is known of the start is its own measurement.
    P = R
    S = np.zeros((d, p))
    information = np.zeros((p, p))
    squared_miss = np.zeros(d)
    for chunk in split_into_chunks(len(x) - 1, d * (d + p)):
        ends, slopes = _integrate_intervals(experiment, coef, x[chunk], intervals[chunk], spread)
        squared_miss += np.sum((ends - x[1:][chunk]) ** 2, axis=0)
        for A, B in zip(slopes[:, :, :d], slopes[:, :, d:], strict=True):
            # Predict the next sample.
            P = A @ P @ A.T
            S = A @ S + B
            precision = np.linalg.inv(P + R)
            information += S.T @ precision @ S
            # Correct by its measurement. What is kept is the identity less the Kalman gain.
            kept = R @ precision
            S = kept @ S
            P = kept @ P
            P = (P + P.T) / 2
    _check_is_trajectory(x, squared_miss, spread)
    return information


def _check_is_trajectory(x: Floats, squared_miss: Floats, spread: Floats) -> None:
    """Raise a `ValueError` if the equations do not lead from each sample of `x` to the next.

    `squared_miss` (d,) sums the squares by which they miss, and `spread` (d,) gives the units.
    """
    miss = np.sum(squared_miss / spread**2)
    motion = np.sum((np.diff(x, axis=0) / spread) ** 2)
    if miss > WORST_MISS**2 * motion:
        raise ValueError(
            "x is not a trajectory of the equations in coef. Pass the noise-free state, or a fit's "
            "denoised_, and check t and the order of the library's terms."
        )


def _integrate_intervals(
    experiment: Experiment, coef: Floats, x: Floats, dt: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """Integrate the state and its sensitivities from each row of `x` (n, d) for a time `dt` (n,).

    All the intervals are integrated at once, in a time that runs from 0 to 1 in each. The unknown
    is an array (d, 1 + d + p, n), whose columns hold the state, its derivatives by the start, and
    its derivatives by the estimated coefficients. `spread` (d,) is the size of each state.

    Returns
    -------
    ends : (n, d) the state at the end of each interval.
    slopes : (n, d, d + p) its derivatives by `x`, and then by the estimated coefficients.
    """
    basis = experiment.library.basis
    n, d = x.shape
    equation, term = np.nonzero(experiment.support)
    coef_columns = 1 + d + np.arange(len(term))

    # Each column is integrated in a unit that makes it of order one, so one tolerance serves all.
    # A coefficient's reach is how many spreads a change of 1 in it moves its state in an interval.
    reach = np.abs(basis.values(x.T)[term]).max(axis=1) * dt.max() / spread[equation]
    column_units = np.concatenate([[1.0], 1 / spread, np.where(reach > 0, reach, 1.0)])
    unit = np.outer(spread, column_units)[:, :, None]

    def compute_rates(_: float, flat: Floats) -> Floats:
        """Evaluate the ODE and its variational equations, in multiples of `unit` per interval."""
        columns = flat.reshape(d, -1, n) * unit
        state = columns[:, 0]
        terms = basis.values(state)
        # Each sensitivity is multiplied by the Jacobian, (d, d, n). Column 0 is the state itself,
        # and a coefficient's column is also driven by its term.
        rates = np.einsum("rcn,ckn->rkn", basis.jacobian(state, coef), columns)
        rates[:, 0] = basis.rates(state, coef)
        rates[equation, coef_columns] += terms[term]
        return (rates * dt / unit).ravel()

    first = np.zeros((d, 1 + d + len(term), n))
    first[:, 0] = x.T
    first[:, 1 : 1 + d] = np.eye(d)[:, :, None]
    start = (first / unit).ravel()
    path, failure = solve_watched(
        compute_rates,
        start,
        np.array([0.0, 1.0]),
        np.ones_like(start),
        "DOP853",
        rtol=SENSITIVITY_TOLERANCE,
        atol=SENSITIVITY_TOLERANCE,
        first_step=1,
    )
    if failure:
        raise ValueError(
            f"The equations in coef could not be integrated from x: {failure}. Check coef and x."
        )
    last = (path[-1].reshape(first.shape) * unit).transpose(2, 0, 1)
    return last[:, :, 0], last[:, :, 1:]
