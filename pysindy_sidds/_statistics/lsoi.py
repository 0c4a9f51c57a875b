"""Least-squares operator inference (LSOI): regression on differences of the noisy data."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._dynamics.grid.grid import Grid
from .._read.float_arrays import as_floats
from .._read.plain_settings import PAPER_STENCIL
from .._solver.kkt.direct_back_end import eliminate_state
from .experiment import Experiment


def lsoi(feature_library: Any, x: Any, t: Any, *, support: Any = None, stencil: int = 3) -> Floats:
    """The coefficients (states, terms) that minimize ``|D y - Φ(y) c|``: SINDy without a threshold.

    `x` holds the measurements and `stencil` is the number of points in D. The variance grows with it, so the default
    is the narrowest centred one. The other arguments are those of `cramer_rao_bound`.
    """
    experiment = Experiment.read(feature_library, x, t, 1.0, support)
    return regress(experiment, experiment.build_grid(stencil))[0]


def regress(
    experiment: Experiment, grid: Grid, known: Floats | float = 0.0
) -> tuple[Floats, list[Floats]]:
    """LSOI's coefficients, which are the `known` ones outside the support; and each equation's pseudoinverse of Φ."""
    y = grid.record.y
    coef, terms = np.where(experiment.support, 0.0, known), experiment.library.basis.values(y.T)
    slopes = grid.derivative @ y - (coef @ terms).T
    size = np.maximum(np.linalg.norm(terms, axis=1, keepdims=True), np.finfo(float).tiny)
    inverses = [np.linalg.pinv((terms / size)[used].T) / size[used] for used in experiment.support]
    coef[experiment.support] = np.concatenate(
        [P @ slope for P, slope in zip(inverses, slopes.T, strict=True)]
    )
    return coef, inverses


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
    """LSOI with its residual whitened to first order in the noise.

    It minimizes ``|Σ^(-1/2) r|`` subject to ``(D - J) r = D y - Φ(y) c``, which avoids the
    ill-conditioned pseudoinverse of D - J. J is the Jacobian of the right side at
    `linearize_at`, a pair (coef, state). The paper takes the true ones; the default is
    LSOI's estimate and the measurements. The other arguments are those of `lsoi`.
    """
    experiment = Experiment.read(feature_library, x, t, noise, support)
    grid = experiment.build_grid(stencil)
    y, first = grid.record.y, regress(experiment, grid)[0]
    coef, state = first, y
    if linearize_at is not None:
        runs = linearize_at[1] if experiment.data.several else [linearize_at[1]]
        coef = experiment.read_coef(linearize_at[0])
        state = np.concatenate(
            [as_floats(run, "linearize_at").reshape(len(run), -1) for run in runs]
        )
        if state.shape != y.shape or not np.isfinite(state).all():
            raise ValueError(
                f"linearize_at needs a finite state shaped like x, {y.shape}; got {state.shape}."
            )
    sub, jacobian = (
        experiment.linearize(grid, y, first),
        experiment.library.basis.jacobian(state.T, coef),
    )
    reduced = eliminate_state(
        replace(sub, parts=sub.parts.map(lambda part: replace(part, jacobian=jacobian)))
    )
    return sub.space.vector(sub.coef - reduced.solve(reduced.gradient)).reshape(first.shape)
