"""Turn `noise` and `weights` into the paper's matrix M, and the data into a record."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._data.controls import prepare_controls
from .._data.record import Record
from .._dynamics.grid.stencil import band_width, lower_band
from .columns import Columns, get_column_labels
from .data import Data
from .float_arrays import as_floats, per_run, require

# A weight matrix may tie together samples this far apart. Past it, H would be as good as dense.
WIDEST_BAND = 200


@dataclass(frozen=True, eq=False)
class Noise:
    """`levels` are standard deviations, (d,), or None if they are to be estimated."""

    levels: Floats | None
    correlation: Floats


def read_named_noise(noise: Any, data: Data, states: Columns) -> Noise:
    """`noise` by name, if it has any. That of a state which was never measured may be NaN, or left out."""
    if noise is None:
        return read_noise(None, len(states.names))
    values = (
        states.matrix(noise, states, "noise")
        if np.ndim(noise) == 2
        else states.vector(noise, "noise")
    )
    hidden = np.isnan(np.concatenate(data.x)).all(axis=0)
    if values.shape == hidden.shape and not hidden.all():
        values = np.where(hidden & np.isnan(values), values[~hidden].mean(), values)
    return read_noise(values, len(states.names))


def read_noise(noise: Any, states: int) -> Noise:
    if noise is None:
        return Noise(None, np.eye(states))
    values = as_floats(noise, "noise")
    if values.shape in ((), (1,), (states,)):
        remedy = (
            "Every state that was measured needs a standard deviation that is positive and finite."
        )
        require((values > 0) & (values < np.inf), values, "noise", remedy)
        return Noise(np.broadcast_to(values, states).copy(), np.eye(states))
    if values.shape != (states, states):
        raise ValueError(
            f"noise has shape {values.shape}. With {states} states, give one standard deviation, "
            f"{states} of them, or a {states} by {states} covariance."
        )
    require(np.isfinite(values), values, "noise", "A covariance must be finite.")
    levels = np.sqrt(np.where(np.diag(values) > 0, np.diag(values), 1.0))
    correlation = values / np.outer(levels, levels)
    require(
        np.abs(correlation - correlation.T) < 1e-8,
        values,
        "noise",
        "A covariance must be symmetric.",
    )
    if np.linalg.eigvalsh(correlation)[0] <= 1e-12:
        raise ValueError(
            f"noise is a covariance that is not positive definite: its eigenvalues are {np.linalg.eigvalsh(values)}. "
            "Correct it, or give one standard deviation per state."
        )
    return Noise(levels, correlation)


def make_record(
    data: Data, noise: Noise | None = None, weights: list[Any] | None = None
) -> tuple[Record, bool]:
    """The record, and whether the weights already say how the states' noise compares."""
    y, states = np.concatenate(data.x), data.x[0].shape[1]
    noise = noise or read_noise(None, states)
    bounds = np.cumsum([0] + [len(x) for x in data.x])
    whole, mean_noise = False, np.ones(y.shape[1])
    if weights is None:
        precision = _between_states(noise.correlation, ~np.isnan(y))
    else:
        whole = states > 1 and any(
            np.shape(w) == (x.size, x.size) for w, x in zip(weights, data.x, strict=True)
        )
        matrices = [
            _run_precision(w, data.x[i], data.t[i], noise, i) for i, w in enumerate(weights)
        ]
        precision = sparse.csr_array(sparse.block_diag(matrices, format="csr"))
        precision.eliminate_zeros()
        diagonal = precision.diagonal().reshape(y.shape)
        y[diagonal == 0] = np.nan
        np.divide(
            np.sum(diagonal > 0, axis=0),
            diagonal.sum(axis=0),
            out=mean_noise,
            where=diagonal.any(axis=0),
        )
        mean_noise = np.sqrt(mean_noise)
        scaling = sparse.diags_array(np.tile(mean_noise, len(y)))
        precision = sparse.csr_array(scaling @ precision @ scaling)
    u, steps = map(np.concatenate, zip(*map(prepare_controls, data.t, data.u), strict=True))
    record = Record(
        y=y,
        t=np.concatenate(data.t),
        u=u,
        steps=steps,
        u_seen=~np.isnan(np.concatenate(data.u)),
        input_noise=np.zeros(u.shape[1]),
        held=np.zeros(u.shape[1], dtype=bool),
        bounds=bounds,
        precision=precision,
        mean_noise=mean_noise,
        origin=np.zeros(y.shape[1]),
        initial=np.full((len(data.x), states), np.nan),
    )
    return record, whole


def read_weights(weights: Any, data: Data, states: Columns) -> list[Any] | None:
    """Those of each run. A frame with a column for each state is matched by name."""
    if weights is None:
        return None
    listed = isinstance(weights, list | tuple) and len(weights) == len(data.x)
    given = per_run("weights", weights, len(data.x)) if listed or len(data.x) > 1 else [weights]
    for i, each in enumerate(given):
        labels, where = get_column_labels(each), f"weights, trajectory {i},"
        if labels and 1 < len(labels) <= len(states.names):
            given[i] = states.arrange(as_floats(each, where), labels, where)
    return given


def _between_states(correlation: Floats, seen: Mask) -> sparse.csr_array:
    """Block diagonal: at each sample, the inverse correlation of the entries that were measured."""
    if np.count_nonzero(correlation) == len(correlation):
        return sparse.diags_array(seen.ravel().astype(float), format="csr")
    both = seen[:, :, None] & seen[:, None, :]
    blocks = np.linalg.inv(np.where(both, correlation, np.eye(len(correlation)))) * both
    return sparse.bsr_array((blocks, np.arange(len(seen)), np.arange(len(seen) + 1))).tocsr()


def _run_precision(weights: Any, x: Floats, t: Floats, noise: Noise, run: int) -> sparse.sparray:
    where, (m, d), seen = f"weights, trajectory {run},", x.shape, ~np.isnan(x)
    if not sparse.issparse(weights):
        weights = as_floats(1.0 if weights is None else weights, where)
    if weights.shape in ((), (m,), (m, 1), (m, d)) and not sparse.issparse(weights):
        if weights.ndim:  # The weight of a missing value is never read.
            weights = np.where(
                seen if weights.shape == x.shape else seen.any(axis=1).reshape(weights.shape),
                weights,
                0,
            )
        require(
            (weights >= 0) & (weights < np.inf),
            weights,
            where,
            "Weights must be finite and not negative.",
        )
        entries = np.broadcast_to(weights.reshape(m if weights.ndim else 1, -1), x.shape) * seen
        if len(set(t[entries.any(axis=1)])) < 2:
            raise ValueError(
                f"{where} leaves too few samples: at least 2 times need a weight above zero."
            )
        root = sparse.diags_array(np.sqrt(entries).ravel())
        return root @ _between_states(noise.correlation, entries > 0) @ root
    if weights.shape not in ((m, m), (m * d, m * d)):
        raise ValueError(
            f"{where} has shape {weights.shape}. For x of shape {x.shape}, give ({m},) per sample, {x.shape} per "
            f"entry, or a banded sparse matrix: ({m}, {m}) between samples or ({m * d}, {m * d}) between entries."
        )
    matrix = _checked_matrix(sparse.csr_array(weights, dtype=float), where, weights.shape[0] // m)
    if matrix.shape == (m, m):
        matrix = sparse.kron(matrix, np.linalg.inv(noise.correlation), format="csr")
    elif np.count_nonzero(noise.correlation) > d:
        raise ValueError(
            f"{where} already relates the states, so noise cannot be a covariance too. Give only one."
        )
    mask = sparse.diags_array(seen.ravel().astype(float))
    return mask @ matrix @ mask


def _checked_matrix(matrix: sparse.csr_array, where: str, per_sample: int) -> sparse.csr_array:
    if (
        not np.isfinite(matrix.data).all()
        or abs(matrix - matrix.T).max() > 1e-8 * abs(matrix).max()
    ):
        raise ValueError(
            f"{where} must be a finite, symmetric matrix: the inverse of the noise's covariance."
        )
    matrix = (matrix + matrix.T) / 2
    matrix.eliminate_zeros()
    width = band_width(matrix)
    if width > WIDEST_BAND * per_sample:
        raise ValueError(
            f"{where} ties samples {width // per_sample} rows apart; it must be banded, within {WIDEST_BAND}. "
            "The inverse covariance of autoregressive noise is: set its rounded zeros to zero."
        )
    band = lower_band(matrix, width)
    band[0] += 1e-10 * np.abs(band[0]) + np.finfo(float).tiny
    if failed := lapack.dpbtrf(band, lower=1)[1]:
        raise ValueError(
            f"{where} is not positive definite, from row {failed - 1} on. It must be the inverse of a covariance."
        )
    return matrix
