"""Model noise that is correlated in time, by an autoregression for each state.

`autoregression.py` fits one series. This module chooses each state's model, and joins them into
the precision of the whole record.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Mask
from ..._data.record import Record
from .autoregression import Autoregression, Relaxation
from .noise_model import NoiseModel, Parameters

# The most sampling steps over which a value is tied to earlier ones. The band of the solver's
# matrix H grows with it.
REACH = 16
# The model is that of the noise plus white noise of this share of its variance. A filter leaves no
# noise in its stop band, and a fit that trusted that band would be led by the filter's ends, and by
# the signal that it took.
JITTER = 0.01
# A state's own step is this quantile of its intervals. It is low, since missing values only ever
# lengthen them.
STEP_QUANTILE = 0.25
# Times count as even if every interval is this near a whole number of the state's steps.
EVEN_TOLERANCE = 0.25


@dataclass(frozen=True, eq=False)
class Correlated(NoiseModel):
    """Each state's noise is a series of its own, which depends on its past but not on the others.

    Attributes
    ----------
    series : by column, the model of each state whose noise is not white.
    jitter_variance : (d,) the variance of the white noise that the model adds to each state's.
    """

    name = "correlated"
    is_independent = False
    series: dict[int, Autoregression | Relaxation] = field(kw_only=True)
    jitter_variance: Floats = field(kw_only=True)

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> Correlated:
        """Fit each state's `errors`, (m, d), with a jitter in proportion to their variance."""
        variance = np.sum(record.weights * errors**2, axis=0) / np.maximum(record.counts, 1)
        return cls._fit_with_jitter(record, errors, JITTER * variance)

    def refit(self, state: Floats, errors: Floats) -> Correlated:
        """Fit new `errors` with the present jitter, so that the two likelihoods compare."""
        return self._fit_with_jitter(self.record, errors, self.jitter_variance)

    @classmethod
    def _fit_with_jitter(
        cls, record: Record, errors: Floats, jitter_variance: Floats
    ) -> Correlated:
        """Fit a series to each state that has any errors, and keep those that are not white."""
        errors = errors * record.root_weights
        series = {}
        for j, seen in enumerate(record.seen.T):
            if jitter_variance[j]:
                model = _choose_series_model(record, seen, errors[seen, j], jitter_variance[j])
                if model is not None:
                    series[j] = model
        size = sum(model.order for model in series.values())
        gain = sum(model.gain for model in series.values())
        return cls(record, size, gain, series=series, jitter_variance=jitter_variance)

    @cached_property
    def _whitenings(self) -> dict[int, sparse.csr_array]:
        """Return, by column, the matrix that whitens each correlated state's measured values."""
        return {j: model.build_whitening() for j, model in self.series.items()}

    @cached_property
    def precision(self) -> sparse.csr_array:
        """Return M = Rᵀ R, where R weighs the measured values, and whitens them state by state."""
        seen = self.record.seen
        state, row = np.nonzero(seen.T)
        entries = row * seen.shape[1] + state
        pick_by_state = sparse.csr_array(
            (self.record.root_weights[row, state], (np.arange(len(row)), entries)),
            shape=(len(row), seen.size),
        )
        whitenings = [
            self._whitenings.get(j, sparse.eye_array(count))
            for j, count in enumerate(self.record.counts)
        ]
        root = sparse.block_diag(whitenings, format="csr") @ pick_by_state
        return (root.T @ root).tocsr()

    @cached_property
    def jitter(self) -> Floats:
        """Return the added variance times the trace of each state's precision, (d,)."""
        traces = self.record.counts.astype(float)
        for j, whitening in self._whitenings.items():
            traces[j] = np.sum(whitening.data**2)
        return self.jitter_variance * traces

    @cached_property
    def logdet(self) -> float:
        """Return the covariance's log determinant, from the whitenings, which are triangular."""
        return -2 * sum(
            float(np.log(whitening.diagonal()).sum()) for whitening in self._whitenings.values()
        )

    @property
    def correlated_states(self) -> list[int]:
        """List the states whose noise is not white."""
        return list(self.series)

    @property
    def loosest_tau(self) -> float:
        """Return the least τ at which the model still sees the slow part of the noise.

        Looser equations would take that part into the state.
        """
        return 2 * REACH * self.record.step

    def whiten(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return the standardized errors of predicting each residual, (m, d), as both series."""
        series = residual * self.root_weights
        for j, whitening in self._whitenings.items():
            seen = self.record.seen[:, j]
            series[seen, j] = whitening @ series[seen, j]
        return series, series

    def describe(self, noise: Floats) -> Parameters:
        """Return each state's order and correlation between neighbours; both are 0 if white."""
        models = [self.series.get(j) for j in range(len(noise))]
        return {
            "correlation": tuple(model.neighbour_correlation if model else 0.0 for model in models),
            "order": tuple(model.order if model else 0 for model in models),
        }


def _choose_series_model(
    record: Record, seen: Mask, errors: Floats, jitter: float
) -> Autoregression | Relaxation | None:
    """Choose by BIC the model of one state's `errors`, at the rows `seen`; None for white noise.

    A filter acts on the samples in turn, and a sensor's lag acts in time. At even times the two are
    the same, and at uneven times they compete.
    """
    is_same_run = np.diff(record.run_of_row[seen]) == 0
    intervals = np.where(is_same_run, np.diff(record.t[seen]), np.inf) / record.step
    within_reach = intervals[(intervals > 0) & (intervals <= REACH)]
    if not len(within_reach):
        return None

    # A state may be measured less often than the record as a whole, so count in its own step.
    own_step = max(np.quantile(within_reach, STEP_QUANTILE, method="lower"), 1.0)
    steps = np.minimum(intervals, REACH) / own_step
    is_break = intervals > REACH
    off_beat = np.abs(steps - np.maximum(np.rint(steps), 1))
    is_even = np.all(is_break | (off_beat < EVEN_TOLERANCE))

    tick_steps = np.rint(steps) if is_even else np.ones(len(steps))
    tick_steps[is_break] = REACH + 1
    ticks = np.cumsum(np.append(0, tick_steps)).astype(int)
    models: list[Autoregression | Relaxation] = [
        Autoregression.fit(errors, jitter, ticks, round(REACH / own_step))
    ]
    if not is_even:
        models.append(Relaxation.fit(errors, jitter, np.where(is_break, np.inf, steps)))
    best = max(models, key=lambda model: model.gain - model.order * np.log(len(errors)))
    return best if best.order else None
