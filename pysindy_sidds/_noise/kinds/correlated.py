"""Noise that is correlated in time: an autoregression for each state."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Mask
from ..._data.record import Record
from .autoregression import Autoregression, Relaxation
from .noise_model import NoiseModel, Parameters

# The most sampling steps over which a value is tied to earlier ones. The band of H grows with it.
REACH = 16
# The model is that of the noise plus white noise of this share of its variance. A filter leaves no noise in its
# stop band, and a fit that trusted that band would be led by the filter's ends, and by the signal that it took.
JITTER = 0.01


@dataclass(frozen=True, eq=False)
class Correlated(NoiseModel):
    """`series` has the model of each state whose noise is not white, by column. `added` is the jitter's variance."""

    name = "correlated"
    series: dict[int, Autoregression | Relaxation] = field(kw_only=True)
    added: Floats = field(kw_only=True)

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> Correlated:
        variance = np.sum(record.weights * errors**2, axis=0) / np.maximum(record.counts, 1)
        return cls._fit(record, errors, JITTER * variance)

    def refit(self, state: Floats, errors: Floats) -> Correlated:
        return self._fit(self.record, errors, self.added)

    @classmethod
    def _fit(cls, record: Record, errors: Floats, added: Floats) -> Correlated:
        errors, series = errors * record.root_weights, {}
        for j, seen in enumerate(record.seen.T):
            model = _likeliest(record, seen, errors[seen, j], added[j]) if added[j] else None
            if model:
                series[j] = model
        size, gain = (
            sum(model.order for model in series.values()),
            sum(model.gain for model in series.values()),
        )
        return cls(record, size, gain, series=series, added=added)

    @cached_property
    def _whitenings(self) -> dict[int, sparse.csr_array]:
        return {j: model.build_whitening() for j, model in self.series.items()}

    @cached_property
    def precision(self) -> sparse.csr_array:
        seen = self.record.seen
        whitenings = [
            self._whitenings.get(j, sparse.eye_array(count))
            for j, count in enumerate(self.record.counts)
        ]
        state, row = np.nonzero(seen.T)
        picked = (
            self.record.root_weights[row, state],
            (np.arange(len(row)), row * seen.shape[1] + state),
        )
        root = sparse.block_diag(whitenings, format="csr") @ sparse.csr_array(
            picked, shape=(len(row), seen.size)
        )
        return (root.T @ root).tocsr()

    @cached_property
    def jitter(self) -> Floats:
        traces = self.record.counts.astype(float)
        for j, whitening in self._whitenings.items():
            traces[j] = np.sum(whitening.data**2)
        return self.added * traces

    @cached_property
    def logdet(self) -> float:
        return -2 * sum(
            float(np.log(whitening.diagonal()).sum()) for whitening in self._whitenings.values()
        )

    @property
    def correlated_states(self) -> list[int]:
        return list(self.series)

    @property
    def loosest_tau(self) -> float:
        """Looser equations would take the slow part of the noise into the state, and the model would never see it."""
        return 2 * REACH * self.record.step

    def whiten(self, residual: Floats) -> tuple[Floats, Floats]:
        series = residual * self.root_weights
        for j, whitening in self._whitenings.items():
            series[self.record.seen[:, j], j] = whitening @ series[self.record.seen[:, j], j]
        return series, series

    def describe(self, noise: Floats) -> Parameters:
        models = [self.series.get(j) for j in range(len(noise))]
        return {
            "correlation": tuple(model.lag_one() if model else 0.0 for model in models),
            "order": tuple(model.order if model else 0 for model in models),
        }


def _likeliest(
    record: Record, seen: Mask, errors: Floats, jitter: float
) -> Autoregression | Relaxation | None:
    """The best model of one state's errors by BIC; None for white noise.

    A filter acts on the samples in turn, and a sensor's lag acts in time. At even times the two are the same.
    """
    intervals = (
        np.where(np.diff(record.run_of_row[seen]) == 0, np.diff(record.t[seen]), np.inf)
        / record.step
    )
    within = intervals[(intervals > 0) & (intervals <= REACH)]
    if not len(within):
        return None
    step = max(np.quantile(within, 0.25, method="lower"), 1.0)
    apart, steps = intervals > REACH, np.minimum(intervals, REACH) / step
    is_even = np.all(apart | (np.abs(steps - np.maximum(np.rint(steps), 1)) < 0.25))
    ticks = np.cumsum(
        np.append(0, np.where(apart, REACH + 1, np.rint(steps) if is_even else 1))
    ).astype(int)
    models: list[Autoregression | Relaxation] = [
        Autoregression.fit(errors, jitter, ticks, round(REACH / step))
    ]
    if not is_even:
        models.append(Relaxation.fit(errors, jitter, np.where(apart, np.inf, steps)))
    best = max(models, key=lambda model: model.gain - model.order * np.log(len(errors)))
    return best if best.order else None
