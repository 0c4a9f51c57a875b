"""Stack the runs of the checked data into the `Record` that the solver works on.

This is the last step of reading. It joins the data with `noise` and `weights`, which together
make the paper's matrix M: the precision, or inverse covariance, of the measurements.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Floats
from .._data.controls import prepare_controls
from .._data.record import Record
from .._data.timing import Timing
from .data import Data
from .given_noise import Noise, read_noise
from .weights import build_run_precision, invert_correlation


def make_record(
    data: Data, noise: Noise | None = None, weights: list[Any] | None = None
) -> tuple[Record, bool]:
    """Return the record, and whether the weights already say how the states' noise compares.

    They do if a run has a matrix between all its entries. `weights` comes from `read_weights`.
    """
    y = np.concatenate(data.x)
    states = y.shape[1]
    noise = noise or read_noise(None, states)
    if weights is None:
        relates_states = False
        precision = invert_correlation(noise.correlation, ~np.isnan(y))
        mean_noise = np.ones(states)
    else:
        precision = _stack_precisions(weights, data, noise)
        relates_states = states > 1 and any(
            np.shape(given) == (x.size, x.size) for given, x in zip(weights, data.x, strict=True)
        )
        diagonal = precision.diagonal().reshape(y.shape)
        y[diagonal == 0] = np.nan  # A value with no weight is as good as missing.
        precision, mean_noise = _scale_to_unit_weight(precision, diagonal)

    controls, steps = zip(*map(prepare_controls, data.t, data.u), strict=True)
    u = np.concatenate(controls)
    record = Record(
        y=y,
        t=np.concatenate(data.t),
        u=u,
        steps=np.concatenate(steps),
        u_seen=~np.isnan(np.concatenate(data.u)),
        input_noise=np.zeros(u.shape[1]),
        held=np.zeros(u.shape[1], dtype=bool),
        timing=Timing.on_samples(len(u), len(data.x), u.shape[1]),
        bounds=np.cumsum([0] + [len(x) for x in data.x]),
        precision=precision,
        mean_noise=mean_noise,
        origin=np.zeros(states),
        initial=np.full((len(data.x), states), np.nan),
    )
    return record, relates_states


def _stack_precisions(weights: list[Any], data: Data, noise: Noise) -> sparse.csr_array:
    """Return the precision of all the runs, which is block diagonal since they are independent."""
    blocks = [
        build_run_precision(given, data.x[i], data.t[i], noise.correlation, i)
        for i, given in enumerate(weights)
    ]
    precision = sparse.csr_array(sparse.block_diag(blocks, format="csr"))
    precision.eliminate_zeros()
    return precision


def _scale_to_unit_weight(
    precision: sparse.csr_array, diagonal: Floats
) -> tuple[sparse.csr_array, Floats]:
    """Scale the precision so that the measured values of each state have a mean weight of 1.

    `diagonal` is its own, as (m, d). The factors, (d,), are returned too, for `Record.mean_noise`.
    """
    counts = np.sum(diagonal > 0, axis=0)
    variances = np.ones(diagonal.shape[1])
    np.divide(counts, diagonal.sum(axis=0), out=variances, where=diagonal.any(axis=0))
    mean_noise = np.sqrt(variances)
    scaling = sparse.diags_array(np.tile(mean_noise, len(diagonal)))
    return sparse.csr_array(scaling @ precision @ scaling), mean_noise
