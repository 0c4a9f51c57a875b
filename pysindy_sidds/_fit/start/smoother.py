"""Smooth one series by Tikhonov's method, as strongly as generalized cross-validation asks.

This gives the first guess at each measured state, and at a noisy input. It knows nothing of the
equations. With y the m samples, z the values at the n nodes and P the grid's `sampling`, it
minimizes ``Σ weight (y - P z)² + λ ∫ z''²``. The penalty λ is the one with the least criterion
``squares / (samples - dof)²``, where dof is the trace of the hat matrix, which maps y to P z.
"""

from operator import itemgetter

import numpy as np
from scipy import sparse

from ..._arrays import Floats
from ..._dynamics.grid.grid import Grid
from ..._dynamics.grid.stencil import band_width, difference_weights, lower_band, window_matrix
from ..._solver.kkt.banded_cholesky import BandedCholesky

# These values of λ are tried in turn. The smoother's window is about 3 λ^(1/4) samples, so it runs
# from one sample to several hundred.
PENALTIES = 4.0 ** np.arange(-4, 16)
# The search ends once the criterion is this many times its least value.
CLEARLY_WORSE = 1.15
# The residual is taken to have at least these degrees of freedom, so that the criterion is finite
# for a fit that interpolates.
LEAST_RESIDUAL_DOF = 1e-3
# A second difference spans this many nodes, which is also the width of the penalty's band.
CURVATURE_NODES = 3
# This slight pull toward the mean settles a run without measurements, and whatever P cannot see.
RIDGE = 1e-9
# The data's weight is multiplied by this for a finite difference of the log determinant.
WEIGHT_NUDGE = 1.01


def smooth(
    grid: Grid, y: Floats, weight: Floats, interpolating: bool = False
) -> tuple[Floats, float]:
    """Smooth the series `y`, (m,), which is NaN where it is missing, onto the grid.

    If `interpolating`, only the least penalty is tried. Returns z, (n,), and the width of the
    smoother's window in sampling steps.
    """
    seen = ~np.isnan(y)
    mean = y[seen].mean()
    centred = np.where(seen, y - mean, 0.0)
    weight = np.where(seen, weight / weight[seen].mean(), 0.0)
    bounds = grid.record.bounds
    parts = grid.parts.map(_Smoother, grid.split(centred, bounds), grid.split(weight, bounds))

    least_criterion = np.inf
    best_fits = None
    window = 1.0
    penalties = PENALTIES[:1] if interpolating else PENALTIES
    for penalty in penalties:
        fits = parts.map(_Smoother.solve, penalty)
        squares, dof = fits.sum(itemgetter(1))
        criterion = squares / max(seen.sum() - dof, LEAST_RESIDUAL_DOF) ** 2
        if criterion < least_criterion:
            least_criterion = criterion
            best_fits = fits
            window = len(y) / dof
        elif criterion >= CLEARLY_WORSE * least_criterion:
            break
    z = best_fits.map(itemgetter(0)).rows() if best_fits else np.zeros(len(grid.times))
    return mean + z, window


class _Smoother:
    """A smoother holds the banded normal equations of one worker's runs, for any penalty."""

    def __init__(self, grid: Grid, y: Floats, weight: Floats) -> None:
        """Assemble the data's matrix and the penalty's, as lower bands of one width."""
        self._sampling = grid.sampling
        self._y = y
        self._weight = weight
        data = grid.sampling.T @ grid.sampling.multiply(weight[:, None]).tocsr()
        width = max(CURVATURE_NODES, band_width(data))
        self._curvature = np.ascontiguousarray(lower_band(_build_curvature_matrix(grid), width).T)
        # The first column of a band is the matrix's diagonal.
        ridge = RIDGE * np.eye(1, width) * grid.share[:, None]
        self._data = lower_band(data, width).T + ridge
        self._rhs = grid.sampling.T @ (weight * y)

    def solve(self, penalty: float) -> tuple[Floats, Floats]:
        """Return z, and the pair of the residual's weighted squares and dof, which sum by runs."""
        factor = BandedCholesky.of(lambda: self._data + penalty * self._curvature)
        nudged = BandedCholesky.of(lambda: WEIGHT_NUDGE * self._data + penalty * self._curvature)
        # The hat matrix's trace is the derivative of log det by the log of the data's weight.
        dof = (nudged.logdet - factor.logdet) / np.log(WEIGHT_NUDGE)
        z = factor.solve(self._rhs)
        squares = self._weight @ (self._sampling @ z - self._y) ** 2
        return z, np.array([squares, dof])


def _build_curvature_matrix(grid: Grid) -> sparse.sparray:
    """Build the matrix of the quadratic form ∫ z''², (n, n), with time in sampling steps."""
    nodes = np.arange(len(grid.times))
    # Each column holds three neighbouring nodes of one span.
    first_nodes = nodes[nodes + CURVATURE_NODES - 1 <= grid.high]
    triples = first_nodes + np.arange(CURVATURE_NODES)[:, None]
    steps = grid.intervals / (grid.record.step * grid.stretch)
    times = (np.cumsum(steps) - steps)[triples]
    length = times[-1] - times[0]
    # A row is z'' on a triple, times the root of the time that it stands for: half its length.
    weights = difference_weights(times) * 2 / length**2 * np.sqrt(length / 2)
    second_derivative = window_matrix(weights, triples, len(nodes))
    return second_derivative.T @ second_derivative
