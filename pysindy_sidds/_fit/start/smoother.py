"""The first guess at the state: Tikhonov smoothing, as strong as generalized cross-validation asks."""

from operator import itemgetter

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._dynamics.grid.grid import Grid
from ..._dynamics.grid.stencil import band_width, difference_weights, lower_band, window_matrix
from ..._solver.kkt.banded_cholesky import BandedCholesky

# The search ends once the criterion is this much above its least value.
CLEARLY_WORSE = 1.15


def smooth(
    grid: Grid, y: Floats, weight: Floats, interpolating: bool = False
) -> tuple[Floats, float]:
    """Minimize ``Σ weight (y - P z)² + λ ∫ z''²`` for one state, NaN where missing. λ is least if `interpolating`.

    Returns z on the grid, and the width of the smoother's window in sampling steps.
    """
    seen = ~np.isnan(y)
    level = y[seen].mean()
    y, weight = np.where(seen, y - level, 0.0), np.where(seen, weight / weight[seen].mean(), 0.0)
    parts = grid.parts.map(
        _Smoother, grid.split(y, grid.record.bounds), grid.split(weight, grid.record.bounds)
    )
    least, best, window = np.inf, None, 1.0
    # The window, about 3 λ^(1/4) samples, runs from one sample to several hundred.
    for lam in 4.0 ** np.arange(-4, -3 if interpolating else 16):
        fits = parts.map(_Smoother.solve, lam)
        squares, freedom = fits.sum(itemgetter(1))
        criterion = squares / max(seen.sum() - freedom, 1e-3) ** 2
        if criterion < least:
            least, best, window = criterion, fits, len(y) / freedom
        elif criterion >= CLEARLY_WORSE * least:
            break
    return level + (best.map(itemgetter(0)).rows() if best else np.zeros(len(grid.times))), window


class _Smoother:
    """The normal equations on one worker's runs."""

    def __init__(self, grid: Grid, y: Floats, weight: Floats) -> None:
        self._sampling, self._y, self._weight = grid.sampling, y, weight
        data = grid.sampling.T @ grid.sampling.multiply(weight[:, None]).tocsr()
        width = max(3, band_width(data))
        self._curvature = np.ascontiguousarray(lower_band(_curvature(grid), width).T)
        # The added trace pulls a run without measurements to the mean, and cures P's blind spots.
        self._data = lower_band(data, width).T + 1e-9 * np.eye(1, width) * grid.share[:, None]
        self._rhs = grid.sampling.T @ (weight * y)

    def solve(self, lam: float) -> tuple[Floats, Floats]:
        """The state; and the residual's weighted squares and the degrees of freedom."""
        factor = BandedCholesky.of(lambda: self._data + lam * self._curvature)
        nudged = BandedCholesky.of(lambda: 1.01 * self._data + lam * self._curvature)
        # The hat matrix's trace is the derivative of log det by the data's log weight.
        freedom = (nudged.logdet - factor.logdet) / np.log(1.01)
        z = factor.solve(self._rhs)
        return z, np.array([self._weight @ (self._sampling @ z - self._y) ** 2, freedom])


def _curvature(grid: Grid) -> sparse.sparray:
    """The matrix of ∫ z''², with time in sampling steps."""
    nodes = np.arange(len(grid.times))
    index = nodes[nodes + 2 <= grid.high] + np.arange(3)[:, None]
    steps = grid.intervals / (grid.record.step * grid.stretch)
    times = (np.cumsum(steps) - steps)[index]
    length = times[2] - times[0]
    second = window_matrix(
        difference_weights(times) * 2 / length**2 * np.sqrt(length / 2), index, len(nodes)
    )
    return second.T @ second
