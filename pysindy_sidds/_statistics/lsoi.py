"""Estimate coefficients by least-squares operator inference (LSOI), plain or weighted.

LSOI regresses differences of the noisy data on the library's terms. No fit uses it: it is the
baseline with which the paper compares SIDDS. Below, y holds the measurements, D is a finite
difference, Φ the library, c the coefficients and Σ the covariance of the noise.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._dynamics.grid.grid import Grid
from .._read.float_arrays import as_floats
from .._read.plain_settings import PAPER_STENCIL
from .._solver.kkt.direct_back_end import eliminate_state
from .read_experiment import Experiment

# The default number of points in D. LSOI's variance grows with it, so this is the narrowest
# centred stencil.
LSOI_STENCIL = 3


def lsoi(
    feature_library: Any, x: Any, t: Any, *, support: Any = None, stencil: int = LSOI_STENCIL
) -> Floats:
    """Find the coefficients, (states, terms), that minimize ``|D y - Φ(y) c|``.

    This is SINDy without a threshold. `x` holds the measurements y, Φ is the library, and `stencil`
    is the number of points in the finite difference D. The variance grows with it, so the default
    is the narrowest centred one. The other arguments are those of `cramer_rao_bound`.
    """
    # The estimate does not depend on the level of the noise.
    experiment = Experiment.read(feature_library, x, t, noise=1.0, support=support)
    coef, _ = regress_derivatives(experiment, experiment.build_grid(stencil))
    return coef


def regress_derivatives(
    experiment: Experiment, grid: Grid, known: Floats | float = 0.0
) -> tuple[Floats, list[Floats]]:
    """Regress D y on the terms in the support, after taking off those with `known` coefficients.

    Returns
    -------
    coef : (states, terms) LSOI's estimate in the support, and `known` outside it.
    pseudoinverses : for each equation, that of its columns of Φ(y), (estimated terms, samples).
    """
    y = grid.record.y
    coef = np.where(experiment.support, 0.0, known)
    terms = experiment.library.basis.values(y.T)
    unexplained = grid.derivative @ y - (coef @ terms).T
    # Each term is scaled to unit norm, so that the pseudoinverse's cutoff does not depend on units.
    norms = np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    scaled = terms / norms
    pseudoinverses = [np.linalg.pinv(scaled[used].T) / norms[used] for used in experiment.support]
    coef[experiment.support] = np.concatenate(
        [inverse @ rates for inverse, rates in zip(pseudoinverses, unexplained.T, strict=True)]
    )
    return coef, pseudoinverses


def weighted_lsoi(
    feature_library: Any,
    x: Any,
    t: Any,
    *,
    noise: Any,
    support: Any = None,
    stencil: int = PAPER_STENCIL,
    linearize_at: tuple[Any, Any] | None = None,
) -> Floats:
    """Find the coefficients by LSOI, with its residual whitened to first order in the noise.

    It minimizes ``|Σ^(-1/2) r|`` subject to ``(D - J) r = D y - Φ(y) c``, which avoids the
    ill-conditioned pseudoinverse of D - J. Σ is the covariance of the `noise`. J is the Jacobian of
    the right side at `linearize_at`, a pair (coef, state). The paper takes the true ones; the
    default is LSOI's estimate and the measurements. The other arguments are those of `lsoi`.
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    grid = experiment.build_grid(stencil)
    y = grid.record.y
    unweighted, _ = regress_derivatives(experiment, grid)
    if linearize_at is None:
        coef, state = unweighted, y
    else:
        coef, state = _read_linearization_point(experiment, linearize_at, y.shape)

    # This is the subproblem of an SQP step from the measurements, but for its J. It is quadratic,
    # so one step from LSOI's estimate solves it.
    subproblem = experiment.linearize(grid, y, unweighted)
    jacobian = experiment.library.basis.jacobian(state.T, coef)
    parts = subproblem.parts.map(lambda part: replace(part, jacobian=jacobian))
    reduced = eliminate_state(replace(subproblem, parts=parts))
    solution = subproblem.coef - reduced.solve(reduced.gradient)
    return subproblem.space.vector(solution).reshape(unweighted.shape)


def _read_linearization_point(
    experiment: Experiment, linearize_at: tuple[Any, Any], shape: tuple[int, ...]
) -> tuple[Floats, Floats]:
    """Check `linearize_at`, and return its coefficients and its runs stacked into that `shape`."""
    runs = linearize_at[1] if experiment.data.several else [linearize_at[1]]
    coef = experiment.read_coef(linearize_at[0])
    state = np.concatenate([as_floats(run, "linearize_at").reshape(len(run), -1) for run in runs])
    if state.shape != shape or not np.isfinite(state).all():
        raise ValueError(
            f"linearize_at needs a finite state shaped like x, {shape}; got {state.shape}."
        )
    return coef, state
