"""Weigh the residuals by least squares, or by Huber's loss, which resists outliers.

The solver knows only least squares. A loss hands it observations whose least-squares fit is the
fit under that loss, and says how to read a noise level from the residuals.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.ndimage import median_filter, rank_filter
from scipy.special import erf, ndtri

from .._arrays import Floats
from .._data.record import Record
from .._dynamics.grid.grid import Grid
from .._solver.problem import Point, Problem

# Huber's threshold, in noise levels: 95% efficient when the noise is Gaussian after all.
HUBER = 1.345
# A value this many noise levels from a running median, or from a fit, is a gross outlier.
OUTLIER = 4.0
# Each median sees through a burst of outliers up to half as long.
MEDIAN_WIDTHS = (5, 15, 45)
# The steps into and out of a burst of outliers must not count as motion, so up to this many of the
# largest slopes in a median's window are passed over.
IGNORED_SLOPES = 6
# The median size of a standard normal variable.
NORMAL_MEDIAN_SIZE = ndtri(0.75)


class Loss:
    """Fit the measurements as they are, by least squares. Other losses override these methods."""

    is_robust = False

    def measure_level(self, errors: Floats) -> float:
        """Estimate the standard deviation of the noise in `errors`."""
        return float(np.sqrt(np.mean(errors**2)))

    def remove_spikes(self, record: Record, noise: Floats) -> Floats:
        """Return the measurements, (m, d), from which the first guess at the state is smoothed."""
        return record.y

    def sum_squares(self, problem: Problem, point: Point, y: Floats) -> Floats:
        """Return each state's χ² about the measurements `y`, (d,), for a new noise level."""
        return point.squares

    def make_observations(
        self, y: Floats, grid: Grid, get_z: Callable[[], Floats], noise: Floats
    ) -> Floats:
        """Return what the solver is to fit in place of `y`, given the state on the `grid`.

        The state is asked for only if it is needed, since that fetches it from the workers.
        """
        return y


class HuberLoss(Loss):
    """Resist outliers by Huber's loss, which is quadratic near the fit and linear in the tails."""

    is_robust = True

    def measure_level(self, errors: Floats) -> float:
        """Estimate the standard deviation of the Gaussian core of `errors`."""
        return measure_robust_level(errors)

    def remove_spikes(self, record: Record, noise: Floats) -> Floats:
        """Return the measurements, (m, d), with each gross outlier replaced by a running median."""
        y = record.y.copy()
        for run, (state, level), width in product(record.runs, enumerate(noise), MEDIAN_WIDTHS):
            rows = run.start + np.flatnonzero(record.seen[run, state])
            if len(rows) >= width:
                y[rows, state] = _replace_outliers(y[rows, state], level, width)
        return y

    def sum_squares(self, problem: Problem, point: Point, y: Floats) -> Floats:
        """Return the χ² that each state would have if its errors were all like their core."""
        model = problem.noise_model
        errors = (y - problem.grid.sampling @ point.z) * model.root_weights / problem.noise
        cores = [
            measure_robust_level(column[rows]) if rows.any() else 0.0
            for column, rows in zip(errors.T, model.typical.T, strict=True)
        ]
        return np.square(cores, dtype=float) * problem.record.counts

    def make_observations(
        self, y: Floats, grid: Grid, get_z: Callable[[], Floats], noise: Floats
    ) -> Floats:
        """Return Huber's pseudo-observations, in which the outliers are pulled in.

        Least squares on them has Huber's estimate as its fixed point, and its usual covariance is
        that estimate's.
        """
        fitted = grid.sampling @ get_z()
        limit = HUBER * (noise / grid.noise_model.root_weights)
        inlier_share = erf(HUBER / np.sqrt(2))
        return fitted + np.clip(y - fitted, -limit, limit) / inlier_share


# The losses, by the names that users give them.
LOSSES = {"squared": Loss(), "huber": HuberLoss()}


def measure_robust_level(errors: Floats) -> float:
    """Estimate the standard deviation of the Gaussian core of `errors`, from their median size."""
    return float(np.median(np.abs(errors)) / NORMAL_MEDIAN_SIZE)


def _replace_outliers(values: Floats, level: float, width: int) -> Floats:
    """Replace the `values` that are far from their running median of that `width` by the median.

    A median flattens peaks and ends by up to the motion in half its window. So a value may be that
    much further from it than the noise `level` allows.
    """
    median = median_filter(values, width, mode="mirror")
    slopes = np.abs(np.gradient(median_filter(values, MEDIAN_WIDTHS[0], mode="mirror")))
    rank = max(width - 1 - IGNORED_SLOPES, width // 2)
    motion = rank_filter(slopes, rank, width, mode="mirror") * width / 2
    is_outlier = np.abs(values - median) > OUTLIER * level + motion
    return np.where(is_outlier, median, values)
