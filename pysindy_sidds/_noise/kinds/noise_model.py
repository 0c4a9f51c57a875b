"""What the objective needs to know of the noise. The base class is white noise; `_noise/` has the other kinds."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..._arrays import Floats, Mask
from ..._data.record import Record

Parameters = dict[str, tuple[float, ...]]


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The covariance of a record's noise, apart from each state's level. Here it is what the user's weights say.

    Attributes
    ----------
    size : the number of parameters that were estimated.
    gain : the -2 log likelihood that they save, against white noise, on the errors that they were fitted to.
    """

    name: ClassVar[str] = "white"
    record: Record
    size: int = 0
    gain: float = 0.0

    @classmethod
    def fit(cls, record: Record, state: Floats, errors: Floats) -> NoiseModel:
        """The likeliest model of this kind for the `errors` about the `state`; both are (m, d), and 0 where missing."""
        return cls(record)

    def refit(self, state: Floats, errors: Floats) -> NoiseModel:
        """As `fit`, but with the same `jitter` variance, so that the two models' likelihoods compare."""
        return self.fit(self.record, state, errors)

    @property
    def precision(self) -> sparse.csr_array:
        """M, (m d, m d)."""
        return self.record.precision

    @property
    def root_weights(self) -> Floats:
        """(m, d) one over each value's standard deviation, in noise levels."""
        return self.record.root_weights

    @property
    def typical(self) -> Mask:
        """(m, d) the values whose errors are of the size that `root_weights` says, and not known to be smaller."""
        return self.record.seen

    @property
    def logdet(self) -> float:
        """The log determinant of the covariance, less that of white noise."""
        return 0.0

    @property
    def jitter(self) -> Floats:
        """(d,) the weighted squares to expect of any noise that the model adds to the data's, in the states' units."""
        return np.zeros(self.record.y.shape[1])

    @property
    def envelope(self) -> Floats | None:
        """(m, d) the noise level around each sample, over its state's; None if it is the same throughout."""
        return None

    @property
    def correlated_states(self) -> list[int]:
        """The states whose noise was found to be correlated in time."""
        return []

    @property
    def loosest_tau(self) -> float:
        """The least τ at which this noise can be told from a drift. Here the state then all but interpolates."""
        return self.record.step / 2

    def group(self, runs: slice) -> NoiseModel:
        """What a worker needs of the model, for those of the runs."""
        record, (first, stop) = self.record.group(runs), self.record.bounds[[runs.start, runs.stop]]
        if self.precision is self.record.precision:
            return NoiseModel(record)
        entries = slice(first * record.y.shape[1], stop * record.y.shape[1])
        envelope = None if self.envelope is None else self.envelope[first:stop]
        return _Group(record, own_precision=self.precision[entries, entries], own_envelope=envelope)

    def whiten(self, residual: Floats) -> tuple[Floats, Floats]:
        """Two series, (m, d), whose cross spectrum is flat if the `residual` is such noise."""
        weighted = (self.precision @ residual.ravel()).reshape(residual.shape)
        return residual * self.root_weights, weighted / self.root_weights

    def describe(self, noise: Floats) -> Parameters:
        """What a user reads of the model, with a value for each state, if the states' levels are `noise`."""
        return {}

    @classmethod
    def compute_deviations(cls, parameters: Parameters, noise: Floats, state: Floats) -> Floats:
        """(m, d) the standard deviation of each value, from what a fit has stored."""
        return np.broadcast_to(noise, state.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Group(NoiseModel):
    own_precision: sparse.csr_array
    own_envelope: Floats | None

    @property
    def precision(self) -> sparse.csr_array:
        return self.own_precision

    @property
    def envelope(self) -> Floats | None:
        return self.own_envelope
