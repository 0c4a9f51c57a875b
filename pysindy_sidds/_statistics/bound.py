"""The Cramér-Rao bound, from the sensitivities of the continuous ODE."""

from typing import Any

import numpy as np

from .._arrays import Floats, split_into_chunks
from .._constants import SAFETY
from .._data.record import measure_spread
from .._dynamics.simulation_watchdog import solve_watched
from .._solver.kkt.direct_back_end import unit_sizes
from .._unknowns.covariance import Covariance
from .experiment import Experiment

# `x` is not a trajectory of the equations if they miss this share of its steps.
WORST_MISS = 0.25


def cramer_rao_bound(
    coef: Any, feature_library: Any, x: Any, t: Any, *, noise: Any, support: Any = None
) -> Floats:
    """The least covariance that any unbiased estimate of ``coef.ravel()`` can have.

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
    coef, columns = experiment.read_coef(coef), np.flatnonzero(experiment.support)
    information = np.zeros((len(columns), len(columns)))
    for run, times in zip(experiment.data.x, experiment.data.t, strict=True):
        information += _information(experiment, coef, run, times)
    size = unit_sizes(information)
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    if values.min(initial=1.0) < np.finfo(float).eps * SAFETY:
        raise ValueError(
            "The bound is infinite: these trajectories do not determine every coefficient, because the library's "
            "columns are dependent on them. Narrow support, or add a trajectory."
        )
    root = vectors / np.sqrt(values) / size[:, None]
    return Covariance(root @ root.T, columns, coef.size).dense()


def _information(experiment: Experiment, coef: Floats, x: Floats, t: Floats) -> Floats:
    """Fisher's information on the coefficients, with the start eliminated by a Kalman filter.

    Sensitivities to the start grow exponentially on a chaotic path. Those of the filtered
    state stay bounded, because each measurement draws it back.
    """
    d, p, R = x.shape[1], int(experiment.support.sum()), experiment.covariance
    P, S, information = R, np.zeros((d, p)), np.zeros((p, p))
    miss = np.zeros(d)
    for part in split_into_chunks(len(x) - 1, d * (d + p)):
        end, slopes = _steps(experiment, coef, x[part], np.diff(t)[part], measure_spread(x))
        miss += np.sum((end - x[1:][part]) ** 2, axis=0)
        for A, B in zip(slopes[:, :, :d], slopes[:, :, d:], strict=True):
            P, S = A @ P @ A.T, A @ S + B
            inverse = np.linalg.inv(P + R)
            information += S.T @ inverse @ S
            left = R @ inverse
            P, S = left @ P, left @ S
            P = (P + P.T) / 2
    if np.sum(miss / measure_spread(x) ** 2) > WORST_MISS**2 * np.sum(
        (np.diff(x, axis=0) / measure_spread(x)) ** 2
    ):
        raise ValueError(
            "x is not a trajectory of the equations in coef. Pass the noise-free state, or a fit's denoised_, "
            "and check t and the order of the library's terms."
        )
    return information


def _steps(
    experiment: Experiment, coef: Floats, x: Floats, dt: Floats, size: Floats
) -> tuple[Floats, Floats]:
    """From each row of `x` at once: the state `dt` later, and its slopes (n, d, d + p) in `x` and `coef`."""
    basis, (n, d) = experiment.library.basis, x.shape
    equation, term = np.nonzero(experiment.support)
    # Each column is integrated in a unit that makes it of order one, so one tolerance serves all.
    reach = np.abs(basis.values(x.T)[term]).max(axis=1) * dt.max() / size[equation]
    unit = np.outer(size, np.concatenate([[1.0], 1 / size, np.where(reach > 0, reach, 1.0)]))[
        :, :, None
    ]

    def slope(_: float, flat: Floats) -> Floats:
        stacked = flat.reshape(d, -1, n) * unit
        terms = basis.values(stacked[:, 0])
        rates = np.einsum("rcn,ckn->rkn", basis.jacobian(stacked[:, 0], coef), stacked)
        rates[:, 0] = basis.rates(stacked[:, 0], coef)
        rates[equation, 1 + d + np.arange(len(term))] += terms[term]
        return (rates * dt / unit).ravel()

    first = np.zeros((d, 1 + d + len(term), n))
    first[:, 0], first[:, 1 : 1 + d] = x.T, np.eye(d)[:, :, None]
    start, options = (first / unit).ravel(), {"rtol": 1e-9, "atol": 1e-9, "first_step": 1}
    path, failure = solve_watched(
        slope, start, np.array([0.0, 1.0]), np.ones_like(start), "DOP853", **options
    )
    if failure:
        raise ValueError(
            f"The equations in coef could not be integrated from x: {failure}. Check coef and x."
        )
    last = (path[-1].reshape(first.shape) * unit).transpose(2, 0, 1)
    return last[:, :, 0], last[:, :, 1:]
