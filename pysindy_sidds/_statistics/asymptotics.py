"""The bias and covariance of SIDDS and LSOI, to first order in the noise."""

from typing import Any

import numpy as np

from .._api.optimizer import SIDDSOptimizer
from .._api.solve import solve
from .._arrays import Floats
from .._read.plain_settings import PAPER_STENCIL
from .._unknowns.covariance import Covariance
from .experiment import Experiment
from .lsoi import regress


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
    """The bias, shaped like `coef`, and the covariance of ``coef.ravel()``, for small noise.

    They are those of SIDDS with ``alpha=0`` and ``model_error=0`` when it is given the true
    `noise`. The bias is the stencil's: the error of a fit to the noise-free state. The
    other arguments are those of `cramer_rao_bound`.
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
            f"The fit to x did not converge: {outcome.result.message}. Check that x is the noise-free state, "
            "or raise oversample."
        )
    return outcome.coef - coef, outcome.covariance.dense() / outcome.result.variance_inflation


def lsoi_asymptotics(
    coef: Any,
    feature_library: Any,
    x: Any,
    t: Any,
    *,
    noise: Any,
    support: Any = None,
    stencil: int = 3,
) -> tuple[Floats, Floats]:
    """The bias, shaped like `coef`, and the covariance of ``coef.ravel()``, of `lsoi` for small noise.

    The covariance is T Σ Tᵀ, where T is the slope of the estimate in the measurements, by
    Golub and Pereyra's formula for the derivative of a pseudoinverse. The arguments are
    those of `sidds_asymptotics`, so coefficients outside `support` are known, and have no bias.
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    coef, grid, basis = (
        experiment.read_coef(coef),
        experiment.build_grid(stencil),
        experiment.library.basis,
    )
    estimate, inverses = regress(experiment, grid, known=coef)
    state = grid.record.y
    residual = grid.derivative @ state - (estimate @ basis.values(state.T)).T
    jacobian, gradients = (
        basis.jacobian(state.T, estimate),
        basis.jacobian(state.T, np.eye(coef.shape[1])),
    )
    slopes = []
    for i, (inverse, used) in enumerate(zip(inverses, experiment.support, strict=True)):
        T = (
            np.tensordot(inverse @ inverse.T, gradients[used], 1) * residual[:, i]
            - inverse[:, None] * jacobian[i]
        )
        T[:, i] += inverse @ grid.derivative
        slopes.append(T)
    T = np.concatenate(slopes)
    block = np.tensordot(T, experiment.covariance @ T, ([1, 2], [1, 2]))
    return estimate - coef, Covariance(
        (block + block.T) / 2, np.flatnonzero(experiment.support), coef.size
    ).dense()
