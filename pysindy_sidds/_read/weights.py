"""Read `weights`, and turn those of one run into its block of the paper's matrix M.

M is the precision, or inverse covariance, of the measurements. A run with m samples of d states
has a block (m d, m d), ordered sample by sample, whose rows and columns are zero for the missing
values. `make_record.py` puts the blocks together.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from .._arrays import Floats, Mask
from .._dynamics.grid.stencil import band_width, lower_band
from .columns import Columns, get_column_labels
from .data import Data
from .float_arrays import as_floats, read_list_of_runs, require

# A weight matrix may tie together samples this far apart. Past it, the banded matrix H that each
# step factors would be as good as dense.
WIDEST_BAND = 200
# A weight matrix may differ from its transpose by this share of its largest entry, as an inverse
# that was computed can.
WEIGHT_ASYMMETRY = 1e-8
# The diagonal grows by this share before the test for a positive definite matrix, so that rounding
# does not fail one that is only just singular.
DIAGONAL_SHIFT = 1e-10


def read_weights(weights: Any, data: Data, states: Columns) -> list[Any] | None:
    """Split `weights` by run, and match a frame with a column for each state by name.

    Their values and shapes are checked later, by `build_run_precision`.
    """
    if weights is None:
        return None
    given = split_weights_by_run(weights, len(data.x))
    for i, value in enumerate(given):
        labels = get_column_labels(value)
        if labels and 1 < len(labels) <= len(states.names):
            where = f"weights, trajectory {i},"
            given[i] = states.arrange(as_floats(value, where), labels, where)
    return given


def split_weights_by_run(weights: Any, runs: int) -> list[Any]:
    """Return a new list with the `weights` of each run. Those of a lone run need no list."""
    is_listed = isinstance(weights, list | tuple) and len(weights) == runs
    return read_list_of_runs("weights", weights, runs) if is_listed or runs > 1 else [weights]


def invert_correlation(correlation: Floats, seen: Mask) -> sparse.csr_array:
    """Return the precision of noise that is independent from one sample to the next.

    It is block diagonal. The block of a sample is the inverse of the `correlation`, (d, d), among
    the entries that were measured there, as `seen`, (m, d), marks them.
    """
    if _is_diagonal(correlation):
        return sparse.diags_array(seen.ravel().astype(float), format="csr")
    both_seen = seen[:, :, None] & seen[:, None, :]
    padded = np.where(both_seen, correlation, np.eye(len(correlation)))
    blocks = np.linalg.inv(padded) * both_seen
    return sparse.bsr_array((blocks, np.arange(len(seen)), np.arange(len(seen) + 1))).tocsr()


def build_run_precision(
    weights: Any, x: Floats, t: Floats, correlation: Floats, run: int
) -> sparse.sparray:
    """Return the precision of one run, from its `weights` and the states' `correlation`.

    The weights are None, one number, one for each sample or entry of `x`, or a banded matrix
    between its samples or entries.
    """
    where = f"weights, trajectory {run},"
    m, d = x.shape
    seen = ~np.isnan(x)
    if not sparse.issparse(weights):
        weights = as_floats(1.0 if weights is None else weights, where)
        if weights.shape in ((), (m,), (m, 1), (m, d)):
            entries = _read_entry_weights(weights, seen, t, where)
            root = sparse.diags_array(np.sqrt(entries).ravel())
            return root @ invert_correlation(correlation, entries > 0) @ root
    if weights.shape not in ((m, m), (m * d, m * d)):
        raise ValueError(
            f"{where} has shape {weights.shape}. For x of shape {x.shape}, give ({m},) per sample, "
            f"{x.shape} per entry, or a banded sparse matrix: ({m}, {m}) between samples or "
            f"({m * d}, {m * d}) between entries."
        )
    rows_per_sample = weights.shape[0] // m
    matrix = _read_weight_matrix(sparse.csr_array(weights, dtype=float), where, rows_per_sample)
    if matrix.shape == (m, m):
        matrix = sparse.kron(matrix, np.linalg.inv(correlation), format="csr")
    elif not _is_diagonal(correlation):
        raise ValueError(
            f"{where} already relates the states, so noise cannot be a covariance too. "
            "Give only one."
        )
    mask = sparse.diags_array(seen.ravel().astype(float))
    return mask @ matrix @ mask


def _is_diagonal(correlation: Floats) -> bool:
    """Tell whether a correlation relates no two states."""
    return bool(np.count_nonzero(correlation) == len(correlation))


def _read_entry_weights(weights: Floats, seen: Mask, t: Floats, where: str) -> Floats:
    """Check weights that are not a matrix, and return one for each entry of the run, (m, d).

    The weight of a missing value is never read, and becomes zero.
    """
    if weights.shape == seen.shape:
        weights = np.where(seen, weights, 0)
    elif weights.ndim:
        weights = np.where(seen.any(axis=1).reshape(weights.shape), weights, 0)
    remedy = "Weights must be finite and not negative."
    require((weights >= 0) & (weights < np.inf), weights, where, remedy)
    by_row = weights.reshape(len(seen) if weights.ndim else 1, -1)
    entries = np.broadcast_to(by_row, seen.shape) * seen
    if len(set(t[entries.any(axis=1)])) < 2:
        raise ValueError(
            f"{where} leaves too few samples: at least 2 times need a weight above zero."
        )
    return entries


def _read_weight_matrix(
    matrix: sparse.csr_array, where: str, rows_per_sample: int
) -> sparse.csr_array:
    """Return the symmetric part of a matrix, which must be banded and a possible precision."""
    is_finite = np.isfinite(matrix.data).all()
    if not is_finite or abs(matrix - matrix.T).max() > WEIGHT_ASYMMETRY * abs(matrix).max():
        raise ValueError(
            f"{where} must be a finite, symmetric matrix: the inverse of the noise's covariance."
        )
    matrix = (matrix + matrix.T) / 2
    matrix.eliminate_zeros()
    width = band_width(matrix)
    if width > WIDEST_BAND * rows_per_sample:
        raise ValueError(
            f"{where} ties samples {width // rows_per_sample} rows apart; it must be banded, "
            f"within {WIDEST_BAND}. The inverse covariance of autoregressive noise is: set its "
            "rounded zeros to zero."
        )
    band = lower_band(matrix, width)
    # The smallest float lets through a row of zeros, which gives a value no weight.
    band[0] += DIAGONAL_SHIFT * np.abs(band[0]) + np.finfo(float).tiny
    _, failed_row = lapack.dpbtrf(band, lower=1)  # LAPACK counts from 1, and gives 0 for success.
    if failed_row:
        raise ValueError(
            f"{where} is not positive definite, from row {failed_row - 1} on. "
            "It must be the inverse of a covariance."
        )
    return matrix
