"""Noise that grows with the value: its variance is a power of the fitted state, plus a floor."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.ndimage import maximum_filter1d

from ..._arrays import Floats, Mask
from ..._data.record import Record
from .noise_model import NoiseModel, Parameters

# No value counts as smaller than half of this quantile of the measured sizes. Otherwise a fit could pin
# itself to the few values nearest zero, and the likelihood would have no bound.
LOWEST_QUANTILE = 0.02


@dataclass(frozen=True, eq=False)
class Growing(NoiseModel):
    """The `variance` is ``slope |state|^power + floor``, in noise levels squared. Its mean is 1 for each state."""

    power: ClassVar[int]
    slope_name: ClassVar[str]
    state: Floats = field(kw_only=True)
    variance: Floats = field(kw_only=True)
    slope: Floats = field(kw_only=True)
    floor: Floats = field(kw_only=True)

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> Growing:
        """The kind itself counts as one parameter, and each floor as another."""
        state, variance = state + record.origin, np.ones_like(state)
        slope, floor, gain = np.zeros(state.shape[1]), np.ones(state.shape[1]), 0.0
        for j, seen in enumerate(record.seen.T):
            y, squares = (
                record.y[seen, j] + record.origin[j],
                (errors[seen, j] * record.root_weights[seen, j]) ** 2,
            )
            if y.any() and squares.any():
                lowest = np.quantile(np.abs(y[y != 0]), LOWEST_QUANTILE) / 2
                size = np.maximum(np.abs(state[:, j]), lowest) ** cls.power
                floors = (
                    lowest * 2 ** np.arange(np.log2(np.abs(y).max() / lowest) + 1)
                ) ** cls.power
                level, saved = _likeliest_floor(size[seen], squares, floors, _rounding_variance(y))
                if level < np.inf:
                    slope[j], floor[j] = np.array([1.0, level]) / (size[seen].mean() + level)
                    variance[:, j], gain = slope[j] * size + floor[j], gain + saved
        parameters = 1 + int(np.count_nonzero(floor * record.counts))
        return cls(
            record, parameters, gain, state=state, variance=variance, slope=slope, floor=floor
        )

    @cached_property
    def precision(self) -> sparse.csr_array:
        return sparse.diags_array((self.record.weights / self.variance).ravel(), format="csr")

    @cached_property
    def root_weights(self) -> Floats:
        return self.record.root_weights / np.sqrt(self.variance)

    @cached_property
    def typical(self) -> Mask:
        """Not those near the lowest size. Counts there are nearly all zero, with hardly any error."""
        at_half = self.slope * np.abs(self.state / 2) ** self.power + self.floor
        typical = self.record.seen & (at_half >= self.variance.min(axis=0))
        return np.where(typical.any(axis=0), typical, self.record.seen)

    @cached_property
    def logdet(self) -> float:
        return float(np.log(self.variance[self.record.seen]).sum())

    @cached_property
    def envelope(self) -> Floats:
        """The deviation itself, but for a state that swings through zero, its peak over half a cycle."""
        envelope = np.sqrt(self.variance)
        for run in self.record.runs:
            for column, state in zip(envelope[run].T, self.state[run].T, strict=True):
                if crossings := np.count_nonzero(np.diff(state > 0)):
                    column[:] = maximum_filter1d(
                        column, len(column) // (crossings + 1) | 1, mode="nearest"
                    )
        return envelope

    def describe(self, noise: Floats) -> Parameters:
        slope, floor = (noise**2 * self.slope) ** (1 / self.power), noise * np.sqrt(self.floor)
        return {self.slope_name: tuple(slope.tolist()), "floor": tuple(floor.tolist())}

    @classmethod
    def compute_deviations(cls, parameters: Parameters, noise: Floats, state: Floats) -> Floats:
        return np.sqrt(
            np.abs(state * parameters[cls.slope_name]) ** cls.power + np.square(parameters["floor"])
        )


class Proportional(Growing):
    name, power, slope_name = "proportional", 2, "relative"


class Counts(Growing):
    name, power, slope_name = "counts", 1, "dispersion"


def _likeliest_floor(
    size: Floats, squares: Floats, floors: Floats, least: float
) -> tuple[float, float]:
    """The floor at which a multiple of ``size + floor`` is the best variance by BIC, and its gain on a constant one.

    It is zero, infinite or one of the `floors`, and leaves no variance under `least`.
    """
    best, price = (np.inf, 0.0), np.log(len(size))
    for floor in (0.0, *floors):
        variance = size + floor
        multiple = np.mean(squares / variance)
        gain = len(size) * np.log(squares.mean() / multiple) - np.log(variance).sum()
        if (
            gain - price * (floor > 0) > best[1] - price * (best[0] > 0)
            and multiple * variance.min() >= least
        ):
            best = (float(floor), float(gain))
    return best


def _rounding_variance(y: Floats) -> float:
    """Values that were rounded to zero are no more precise than the others."""
    steps = np.diff(np.unique(y))
    return float(steps.min() ** 2 / 12) if 0 < len(steps) < len(y) - 1 else 0.0
