"""Model noise that grows with the value: its variance is a power of the fitted state, plus a floor.

The two kinds differ only in that power. Their weights come from the fitted state and never from the
noisy values, which would favour those that happen to be low.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from ..._arrays import Floats, Mask
from ..._data.record import Record
from .noise_model import NoiseModel, Parameters

# No value counts as smaller than half of this quantile of the measured sizes. Otherwise a fit could
# pin itself to the few values nearest zero, and the likelihood would have no bound.
LOWEST_QUANTILE = 0.02
# A short record cannot tell its floor. Floors are tried at these shares of the values' RMS.
TRIED_FLOORS = (0.003, 0.1)


@dataclass(frozen=True, eq=False)
class Growing(NoiseModel):
    """The noise is independent, with the variance ``slope |state|^power + floor``.

    Attributes
    ----------
    slope_name : what the user reads the slope as, in `describe`.
    state : (m, d) the fitted state at the samples, counted from the user's own zero.
    variance : (m, d) in noise levels squared. Its mean is 1 for each state.
    slope, floor : (d,) they are 0 and 1 for a state whose noise does not grow.
    """

    power: ClassVar[int]
    slope_name: ClassVar[str]
    state: Floats = field(kw_only=True)
    variance: Floats = field(kw_only=True)
    slope: Floats = field(kw_only=True)
    floor: Floats = field(kw_only=True)

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> Growing:
        """Fit each state's slope and floor to the `errors` about the `state`; both are (m, d)."""
        variance = np.ones_like(state)
        state = state + record.origin
        slope = np.zeros(state.shape[1])
        floor = np.ones(state.shape[1])
        gain = 0.0
        for j, seen in enumerate(record.seen.T):
            y = record.y[seen, j] + record.origin[j]
            squares = (errors[seen, j] * record.root_weights[seen, j]) ** 2
            own = fit_growing_variance(state[:, j], y, squares, seen, cls.power)
            variance[:, j], slope[j], floor[j] = own.variance, own.slope, own.floor
            gain += own.gain
        # The kind itself counts as one parameter, and each measured state's floor as another.
        size = 1 + int(np.count_nonzero(floor * record.counts))
        return cls(record, size, gain, state=state, variance=variance, slope=slope, floor=floor)

    @classmethod
    def list_variances(cls, sizes: Floats) -> list[Floats]:
        """List the variance for each of the `TRIED_FLOORS`."""
        typical = np.sqrt(np.mean(sizes**2, axis=0))
        return [sizes**cls.power + (share * typical) ** cls.power for share in TRIED_FLOORS]

    @cached_property
    def precision(self) -> sparse.csr_array:
        """Return M, which is diagonal: the user's weights over the variance."""
        return sparse.diags_array((self.record.weights / self.variance).ravel(), format="csr")

    @cached_property
    def root_weights(self) -> Floats:
        """Return one over each value's standard deviation, (m, d), in noise levels."""
        return self.record.root_weights / np.sqrt(self.variance)

    @cached_property
    def typical(self) -> Mask:
        """Mark the measured values, (m, d), that are not near the lowest size, if there are any.

        Counts near it are nearly all zero, with hardly any error.
        """
        variance_at_half = self.slope * np.abs(self.state / 2) ** self.power + self.floor
        typical = self.record.seen & (variance_at_half >= self.variance.min(axis=0))
        return np.where(typical.any(axis=0), typical, self.record.seen)

    @cached_property
    def logdet(self) -> float:
        """Return the log determinant of the covariance, less that of white noise."""
        return float(np.log(self.variance[self.record.seen]).sum())

    @cached_property
    def envelope(self) -> Floats:
        """Return each value's standard deviation, (m, d), in noise levels.

        For a state that swings through zero, return its peak over half a cycle instead.
        """
        envelope = np.sqrt(self.variance)
        for run in self.record.runs:
            for column, state in zip(envelope[run].T, self.state[run].T, strict=True):
                crossings = np.count_nonzero(np.diff(state > 0))
                if crossings:
                    half_cycle = len(column) // (crossings + 1)
                    odd_width = half_cycle | 1
                    column[:] = maximum_filter1d(column, odd_width, mode="nearest")
        return envelope

    def describe(self, noise: Floats) -> Parameters:
        """Return each state's slope and floor, for the variance ``|slope x|^power + floor²``."""
        slope = (noise**2 * self.slope) ** (1 / self.power)
        floor = noise * np.sqrt(self.floor)
        return {self.slope_name: tuple(slope.tolist()), "floor": tuple(floor.tolist())}

    @classmethod
    def compute_deviations(cls, parameters: Parameters, noise: Floats, state: Floats) -> Floats:
        """Compute the standard deviation of each value, (m, d), from what `describe` returned."""
        growth = np.abs(state * parameters[cls.slope_name]) ** cls.power
        return np.sqrt(growth + np.square(parameters["floor"]))


class Proportional(Growing):
    """The standard deviation is in proportion to the value, as in an assay or a dilution."""

    name = "proportional"
    power = 2
    slope_name = "relative"


class Counts(Growing):
    """The variance is in proportion to the value, as in counts of cells, cases or photons."""

    name = "counts"
    power = 1
    slope_name = "dispersion"


class GrowingVariance(NamedTuple):
    """One state's `variance` is ``slope |size|^power + floor``, and saves `gain` on a constant."""

    variance: Floats
    slope: float = 0.0
    floor: float = 1.0
    gain: float = 0.0


def fit_growing_variance(
    sizes: Floats, y: Floats, squares: Floats, seen: Mask, power: int
) -> GrowingVariance:
    """Fit a variance of mean 1 to the squared errors of the values `y`.

    `sizes` are the fitted values at every row, of which those that were `seen` are the `y`.
    """
    constant = GrowingVariance(np.ones(len(sizes)))
    if not (y.any() and squares.any()):
        return constant
    lowest = np.quantile(np.abs(y[y != 0]), LOWEST_QUANTILE) / 2
    growth = np.maximum(np.abs(sizes), lowest) ** power
    # A floor may take over at any size from the lowest to the largest, in doublings.
    doublings = np.arange(np.log2(np.abs(y).max() / lowest) + 1)
    floors = (lowest * 2**doublings) ** power
    best_floor, gain = _choose_floor(growth[seen], squares, floors, _estimate_rounding_variance(y))
    if best_floor == np.inf:
        return constant
    mean_variance = growth[seen].mean() + best_floor
    slope, floor = 1.0 / mean_variance, best_floor / mean_variance
    return GrowingVariance(slope * growth + floor, slope, floor, gain)


def _choose_floor(
    growth: Floats, squares: Floats, floors: Floats, least_variance: float
) -> tuple[float, float]:
    """Choose by BIC the floor at which a multiple of ``growth + floor`` best explains `squares`.

    The floor is zero, one of the `floors`, or infinite for a constant variance. It leaves no
    variance under `least_variance`. Return it with its gain on a constant variance.
    """
    floor_price = np.log(len(growth))
    best_floor = np.inf
    best_gain = 0.0
    best_net_gain = -floor_price
    for floor in (0.0, *floors):
        variance = growth + floor
        multiple = np.mean(squares / variance)
        gain = len(growth) * np.log(squares.mean() / multiple) - np.log(variance).sum()
        net_gain = gain - floor_price if floor > 0 else gain
        if net_gain > best_net_gain and multiple * variance.min() >= least_variance:
            best_floor = float(floor)
            best_gain = float(gain)
            best_net_gain = net_gain
    return best_floor, best_gain


def _estimate_rounding_variance(y: Floats) -> float:
    """Estimate the variance that rounding gave the values `y`; 0 if no value is repeated.

    It bounds the model from below: values that were rounded to zero are no more precise than the
    others.
    """
    steps = np.diff(np.unique(y))
    if not 0 < len(steps) < len(y) - 1:
        return 0.0
    # An error that is uniform over one step has a twelfth of its square for a variance.
    return float(steps.min() ** 2 / 12)
