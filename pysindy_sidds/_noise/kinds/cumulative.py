"""Model the noise of a running total, such as the cases of an epidemic so far.

Each increment has an error of its own, which stays in every later value. So the total's error is a
random walk, and only the increments' errors are independent. Their variance is that of counts.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Mask
from ..._data.record import Record
from .correlated import REACH
from .noise_model import NoiseModel, Parameters
from .proportional_and_counts import fit_growing_variance

# A total may be corrected downward, by up to this share of all its changes.
CORRECTED_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Cumulative(NoiseModel):
    """The states that never fall are running totals. The noise of any other is white.

    Attributes
    ----------
    variance : (m, d) that of each value's increment, in noise levels squared; 1 for white noise.
    is_total : (d,) the states that are running totals.
    slope, floor : (d,) that variance is ``slope * increment + floor``.
    """

    name = "cumulative"
    is_independent = False
    variance: Floats = field(kw_only=True)
    is_total: Mask = field(kw_only=True)
    slope: Floats = field(kw_only=True)
    floor: Floats = field(kw_only=True)

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> Cumulative:
        """Fit the variance of each total's increments to the `errors` about the `state`."""
        is_total = find_totals(record) & errors.any(axis=0)
        variance = np.ones_like(state)
        slope = np.zeros(len(is_total))
        floor = np.ones(len(is_total))
        gain = 0.0
        for j in np.flatnonzero(is_total).tolist():
            seen = record.seen[:, j]
            differences = _build_differences(record, j)
            weighted = (errors * record.root_weights)[seen, j]
            squares = (differences @ weighted) ** 2
            fitted, measured = (
                differences @ (each[seen, j] + record.origin[j]) for each in (state, record.y)
            )
            own = fit_growing_variance(fitted, measured, squares, np.ones(len(squares), bool), 1)
            # The noise level is the RMS error of the total itself.
            level = _accumulate(record, j, own.variance).mean()
            variance[seen, j] = own.variance / level
            slope[j], floor[j] = own.slope / level, own.floor / level
            gain += own.gain + len(squares) * np.log(np.sum(weighted**2) / squares.sum())
        # The kind counts as one parameter, and each total's floor as another.
        size = int(is_total.any()) + int(np.count_nonzero(floor * is_total))
        return cls(
            record, size, gain, variance=variance, is_total=is_total, slope=slope, floor=floor
        )

    @cached_property
    def _whitening(self) -> sparse.csr_array:
        """Return R, (m d, m d), which turns flat errors into independent ones of unit variance."""
        m, d = self.variance.shape
        whitening = sparse.csr_array((m * d, m * d))
        for j, seen in enumerate(self.record.seen.T):
            pick = sparse.eye_array(m * d, format="csr")[np.flatnonzero(seen) * d + j]
            own = _build_differences(self.record, j) @ pick if self.is_total[j] else pick
            whitening += pick.T @ own
        scale = sparse.diags_array(self.variance.ravel() ** -0.5)
        return (scale @ whitening @ sparse.diags_array(self.record.root_weights.ravel())).tocsr()

    @cached_property
    def precision(self) -> sparse.csr_array:
        """Return M = Rᵀ R, which ties each value of a total to the one before."""
        return (self._whitening.T @ self._whitening).tocsr()

    @cached_property
    def envelope(self) -> Floats:
        """Return each value's standard deviation, (m, d), in noise levels."""
        envelope = np.ones_like(self.variance)
        rows = np.arange(len(envelope))
        for j in np.flatnonzero(self.is_total).tolist():
            seen = self.record.seen[:, j]
            std = np.sqrt(_accumulate(self.record, j, self.variance[seen, j]))
            envelope[:, j] = np.interp(rows, rows[seen], std)
        return envelope

    @cached_property
    def root_weights(self) -> Floats:
        """Return one over each value's standard deviation, (m, d), in noise levels."""
        return self.record.root_weights / self.envelope

    @cached_property
    def logdet(self) -> float:
        """Return the log determinant of the covariance, which is that of the increments'."""
        return float(np.log(self.variance[self.record.seen]).sum())

    @property
    def loosest_tau(self) -> float:
        """Return the least τ at which the state does not take up the random walk itself."""
        return self.record.duration if self.size else super().loosest_tau

    def standardize(self, residual: Floats) -> Floats:
        """Return the error of each increment, (m, d), over its standard deviation."""
        return (self._whitening @ residual.ravel()).reshape(residual.shape)

    def whiten(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return the standardized errors as both series."""
        series = self.standardize(residual)
        return series, series

    def describe(self, noise: Floats) -> Parameters:
        """Return each state's figures for an increment's variance, ``dispersion x + floor²``."""
        floor = noise * np.sqrt(self.floor)
        return {
            "dispersion": tuple((noise**2 * self.slope).tolist()),
            "floor": tuple(floor.tolist()),
        }

    @classmethod
    def compute_deviations(cls, parameters: Parameters, noise: Floats, state: Floats) -> Floats:
        """Compute each value's standard deviation, (m, d). With a floor, it is at least the RMS."""
        least = np.where(np.array(parameters["floor"]) > 0, noise, 0.0)
        return np.maximum(np.sqrt(np.abs(state * parameters["dispersion"])), least)


def find_totals(record: Record) -> Mask:
    """Mark the states, (d,), that only rise, and are measured often enough to be tied in a band."""
    is_total = np.zeros(len(record.counts), dtype=bool)
    for j, seen in enumerate(record.seen.T):
        is_within_run = np.diff(record.run_of_row[seen]) == 0
        changes = np.diff(record.y[seen, j])[is_within_run]
        intervals = np.diff(record.t[seen])[is_within_run]
        is_rising = -changes[changes < 0].sum() < CORRECTED_SHARE * np.abs(changes).sum()
        is_total[j] = is_rising and np.all((intervals > 0) & (intervals <= REACH * record.step))
    return is_total


def _build_differences(record: Record, state: int) -> sparse.csr_array:
    """Build the matrix that gives the increments of a state's values. A run's first is its own."""
    follows = np.diff(record.run_of_row[record.seen[:, state]]) == 0
    diagonals = [np.ones(len(follows) + 1), -1.0 * follows]
    return sparse.diags_array(diagonals, offsets=[0, -1], format="csr")


def _accumulate(record: Record, state: int, increments: Floats) -> Floats:
    """Add up the `increments` of a state's values, run by run."""
    cuts = 1 + np.flatnonzero(np.diff(record.run_of_row[record.seen[:, state]]))
    return np.concatenate([np.cumsum(run) for run in np.split(increments, cuts)])
