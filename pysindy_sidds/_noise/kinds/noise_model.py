"""Define what a fit needs to know of the noise. The base class is white noise.

The other kinds in this folder override what differs. The grid holds the model, and the objective
weighs the residuals by its `precision`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Mask
from ..._data.record import Record

# A model as the user reads it in `result_.noise_parameters`: by name, a value for each state.
Parameters = dict[str, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """A model holds the covariance of a record's noise, apart from each state's level.

    In this base class, the covariance is what the user's weights say.

    Attributes
    ----------
    name : what the user calls this kind of noise.
    is_independent : whether each value's error is independent of the others'.
    size : the number of parameters that were estimated.
    gain : the -2 log likelihood that they save, against white noise, on the errors that they were
        fitted to.
    """

    name: ClassVar[str] = "white"
    is_independent: ClassVar[bool] = True
    record: Record
    size: int = 0
    gain: float = 0.0

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> NoiseModel:
        """Fit the likeliest model of this kind to the `errors` about the `state`.

        Both are (m, d). The errors are 0 where a value is missing.
        """
        return cls(record)

    @classmethod
    def list_variances(cls, sizes: Floats) -> list[Floats]:
        """List shapes that independent noise of this kind may have, on values of these `sizes`.

        Each is (m, d), up to a factor for each state. A short record is averaged over them.
        """
        return [np.ones_like(sizes)]

    def refit(self, state: Floats, errors: Floats) -> NoiseModel:
        """Fit again with the same variance of `jitter`, so that the two likelihoods compare."""
        return self.fit(self.record, state, errors)

    @property
    def precision(self) -> sparse.csr_array:
        """Return M, (m d, m d), the inverse covariance of errors that are in noise levels."""
        return self.record.precision

    @property
    def root_weights(self) -> Floats:
        """Return one over each value's standard deviation, (m, d), in noise levels."""
        return self.record.root_weights

    @property
    def typical(self) -> Mask:
        """Mark the values, (m, d), whose errors are of the size that `root_weights` says.

        The others are missing, or their errors are known to be smaller.
        """
        return self.record.seen

    @property
    def logdet(self) -> float:
        """Return the log determinant of the covariance, less that of white noise."""
        return 0.0

    @property
    def jitter(self) -> Floats:
        """Return the weighted squares, (d,), to expect of any noise that the model itself adds.

        They are in the states' own units.
        """
        return np.zeros(self.record.y.shape[1])

    @property
    def envelope(self) -> Floats | None:
        """Return the noise level around each sample, (m, d), over its state's; None if constant."""
        return None

    @property
    def correlated_states(self) -> list[int]:
        """List the states whose noise was found to be correlated in time."""
        return []

    @property
    def loosest_tau(self) -> float:
        """Return the least τ at which this noise can be told from a drift of the state.

        For white noise, the state then all but interpolates the data.
        """
        return self.record.step / 2

    def group(self, runs: slice) -> NoiseModel:
        """Return what a worker needs of the model, for its `runs` alone."""
        record = self.record.group(runs)
        if self.precision is self.record.precision:
            return NoiseModel(record)
        first, stop = self.record.bounds[[runs.start, runs.stop]]
        n_states = record.y.shape[1]
        entries = slice(first * n_states, stop * n_states)
        envelope = None if self.envelope is None else self.envelope[first:stop]
        return _WorkerModel(
            record, own_precision=self.precision[entries, entries], own_envelope=envelope
        )

    def standardize(self, residual: Floats) -> Floats:
        """Return each measurement's error, (m, d), over its standard deviation."""
        return residual * self.root_weights

    def whiten(self, residual: Floats) -> tuple[Floats, Floats]:
        """Return two series, (m, d), whose cross spectrum is flat if `residual` is such noise."""
        weighted = (self.precision @ residual.ravel()).reshape(residual.shape)
        return residual * self.root_weights, weighted / self.root_weights

    def describe(self, noise: Floats) -> Parameters:
        """Return what a user reads of the model, if the states' levels are `noise`, (d,)."""
        return {}

    @classmethod
    def compute_deviations(cls, parameters: Parameters, noise: Floats, state: Floats) -> Floats:
        """Compute the standard deviation of each value, (m, d), from what a fit has stored."""
        return np.broadcast_to(noise, state.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class _WorkerModel(NoiseModel):
    """This is a model of any kind, cut down to one worker's runs and to what the solver reads."""

    own_precision: sparse.csr_array
    own_envelope: Floats | None

    @property
    def precision(self) -> sparse.csr_array:
        """Return the block of M that belongs to these runs."""
        return self.own_precision

    @property
    def envelope(self) -> Floats | None:
        """Return the rows of the envelope that belong to these runs."""
        return self.own_envelope
