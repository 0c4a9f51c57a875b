"""The first guess at the state: Tikhonov smoothing, as strong as generalized cross-validation asks."""

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._problem.grid import Grid
from .._problem.stencil import band_width, difference_weights, lower_band, window_matrix
from .._solver.banded import BandedCholesky

# Weights tried, for curvature in units of the sampling step. The window they give, about
# 3 λ^(1/4) samples, runs from one sample to several hundred.
WEIGHTS = 4.0 ** np.arange(-4, 16)
# The search ends once the criterion is this much above its least value.
CLEARLY_WORSE = 1.15


def smooth(grid: Grid, y: Floats, weight: Floats, choices: Floats) -> tuple[Floats, float]:
    """Minimize ``Σ weight (y - P z)² + λ ∫ z''²`` for one state, NaN where missing, with λ among the `choices`.

    Returns z on the grid, and the width of the smoother's window in sampling steps.
    """
    seen = ~np.isnan(y)
    level = y[seen].mean()
    y, weight = np.where(seen, y - level, 0.0), np.where(seen, weight / weight[seen].mean(), 0.0)
    data = grid.sampling.T @ grid.sampling.multiply(weight[:, None]).tocsr()
    width = max(3, band_width(data))
    curvature = lower_band(_curvature(grid), width).T
    # The added trace pulls a run without measurements to the mean, and cures P's blind spots.
    fixed = lower_band(data, width).T + 1e-9 * np.eye(1, width) * grid.share[:, None]
    rhs, count = grid.sampling.T @ (weight * y), int(seen.sum())
    best = (np.inf, np.zeros_like(rhs), 1.0)
    for lam in choices:
        factor, nudged = (BandedCholesky.of(lambda: s * fixed + lam * curvature) for s in (1.0, 1.01))  # noqa: B023
        # The hat matrix's trace is the derivative of log det by the data's log weight.
        freedom = (nudged.logdet - factor.logdet) / np.log(1.01)
        z = factor.solve(rhs)
        criterion = weight @ (grid.sampling @ z - y) ** 2 / max(count - freedom, 1e-3) ** 2
        if criterion < best[0]:
            best = (criterion, z, len(y) / freedom)
        elif criterion >= CLEARLY_WORSE * best[0]:
            break
    return best[1] + level, best[2]


def _curvature(grid: Grid) -> sparse.sparray:
    """The matrix of ∫ z''², with time in sampling steps."""
    nodes = np.arange(len(grid.times))
    index = nodes[nodes + 2 <= grid.high] + np.arange(3)[:, None]
    steps = grid.intervals / (grid.record.step * grid.stretch)
    times = (np.cumsum(steps) - steps)[index]
    length = times[2] - times[0]
    second = window_matrix(difference_weights(times) * 2 / length**2 * np.sqrt(length / 2), index, len(nodes))
    return second.T @ second
