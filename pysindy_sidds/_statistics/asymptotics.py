"""Predict the bias and covariance of SIDDS and of LSOI, to first order in the noise.

Both follow from applying the estimator to the noise-free state. Its error there is the bias, and
its derivative by the measurements carries the noise into the covariance.
"""

from typing import Any

import numpy as np

from .._api.optimizer import SIDDSOptimizer
from .._api.solve import solve
from .._arrays import Floats
from .._dynamics.grid.grid import Grid
from .._read.plain_settings import PAPER_STENCIL
from .._unknowns.covariance import Covariance
from .lsoi import LSOI_STENCIL, regress_derivatives
from .read_experiment import Experiment


def sidds_asymptotics(
    coef: Any,
    feature_library: Any,
    x: Any,
    t: Any,
    *,
    noise: Any,
    support: Any = None,
    stencil: int = PAPER_STENCIL,
    oversample: int = 1,
) -> tuple[Floats, Floats]:
    """Predict the bias of SIDDS, shaped like `coef`, and the covariance of ``coef.ravel()``.

    They hold for small noise, and for SIDDS with ``alpha=0`` and ``model_error=0`` when it is given
    the true `noise`. The bias is the stencil's: the error of a fit to the noise-free state.
    `stencil` and `oversample` are as in `SIDDSOptimizer`, and the other arguments are those of
    `cramer_rao_bound`.
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    coef = experiment.read_coef(coef)
    optimizer = SIDDSOptimizer(
        alpha=0,
        noise=experiment.covariance,
        model_error=0,
        oversample=oversample,
        fixed=np.where(experiment.support, np.nan, coef),
        initial_guess=coef,
    )
    outcome = solve(optimizer.get_params(), experiment.data, experiment.library, stencil)
    if not outcome.result.converged:
        raise ValueError(
            f"The fit to x did not converge: {outcome.result.message}. Check that x is the "
            "noise-free state, or raise oversample."
        )
    # A fit may widen its covariance to match its residuals, but here those are not noise.
    covariance = outcome.covariance.to_dense() / outcome.result.variance_inflation
    return outcome.coef - coef, covariance


def lsoi_asymptotics(
    coef: Any,
    feature_library: Any,
    x: Any,
    t: Any,
    *,
    noise: Any,
    support: Any = None,
    stencil: int = LSOI_STENCIL,
) -> tuple[Floats, Floats]:
    """Predict the bias of `lsoi`, shaped like `coef`, and the covariance of ``coef.ravel()``.

    They hold for small noise. The covariance is T Σ Tᵀ, where Σ is that of the noise and T is the
    derivative of the estimate by the measurements. The arguments are those of `sidds_asymptotics`,
    so coefficients outside `support` are known, and have no bias.
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    coef = experiment.read_coef(coef)
    grid = experiment.build_grid(stencil)
    estimate, pseudoinverses = regress_derivatives(experiment, grid, known=coef)
    T = _differentiate_lsoi(experiment, grid, estimate, pseudoinverses)
    block = np.tensordot(T, experiment.covariance @ T, ([1, 2], [1, 2]))
    covariance = Covariance((block + block.T) / 2, np.flatnonzero(experiment.support), coef.size)
    return estimate - coef, covariance.to_dense()


def _differentiate_lsoi(
    experiment: Experiment, grid: Grid, estimate: Floats, pseudoinverses: list[Floats]
) -> Floats:
    """Differentiate LSOI's estimate by the measurements: (estimated coefficients, states, samples).

    One equation's estimate is ``c = Φ⁺ D y``, with the residual ``r = D y - Φ c``. By Golub and
    Pereyra's formula for the derivative of a pseudoinverse,

        dc = Φ⁺ Φ⁺ᵀ dΦᵀ r - Φ⁺ dΦ c + Φ⁺ D dy.

    `estimate` and the `pseudoinverses` Φ⁺ are those of `regress_derivatives`.
    """
    basis = experiment.library.basis
    y = grid.record.y
    residual = grid.derivative @ y - (estimate @ basis.values(y.T)).T
    # These are the derivatives by the states of each equation's right side, and of each term.
    jacobian = basis.jacobian(y.T, estimate)
    term_gradients = basis.jacobian(y.T, np.eye(estimate.shape[1]))

    by_equation = []
    for i, (inverse, used) in enumerate(zip(pseudoinverses, experiment.support, strict=True)):
        T = np.tensordot(inverse @ inverse.T, term_gradients[used], 1) * residual[:, i]
        T = T - inverse[:, None] * jacobian[i]
        T[:, i] += inverse @ grid.derivative
        by_equation.append(T)
    return np.concatenate(by_equation)
