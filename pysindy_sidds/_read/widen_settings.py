"""Extend to the rates of a chain the settings that are given for the columns of x alone.

They are `noise`, `weights` and `model_error`. A rate has no measurements, so its noise and its
weights play no part, and need only pass the checks. Any other form of a setting, such as one for
all the states, is left for its own reader.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from .chain import Chain
from .columns import Columns, get_column_labels, get_row_labels
from .data import Data
from .float_arrays import as_floats
from .weights import split_weights_by_run


def widen_settings(
    params: Mapping[str, Any], chain: Chain, data: Data, names: list[str]
) -> Mapping[str, Any]:
    """Return the optimizer's `params` as they apply to all the states of the `chain`.

    The `data` has a column for each of those already, and `names` start with theirs.
    """
    if not chain.n_rates:
        return params
    states = Columns(names[: len(chain.states)], data.state_labels, n_rates=chain.n_rates)
    weights = params["weights"]
    if weights is not None:
        by_run = zip(split_weights_by_run(weights, len(data.x)), data.x, strict=True)
        weights = [_widen_weights(given, len(x), chain, states) for given, x in by_run]
    return {
        **params,
        "noise": _widen_noise(params["noise"], chain, states),
        "model_error": _widen_vector(params["model_error"], "model_error", chain, states),
        "weights": weights,
    }


def _widen_noise(noise: Any, chain: Chain, states: Columns) -> Any:
    """Give each rate the noise level of its own state, and no correlation with any other."""
    width = len(chain.orders)
    if np.shape(noise) != (width, width):
        return _widen_vector(noise, "noise", chain, states)
    measured = states.without_rates()
    covariance = measured.read_matrix(noise, measured, "noise")
    return block_diag(covariance, np.diag(np.diag(covariance)[chain.owners[width:]]))


def _widen_vector(value: Any, name: str, chain: Chain, states: Columns) -> Any:
    """Give each rate that has no number in `value` the number of its own state."""
    width = len(chain.orders)
    if get_row_labels(value):
        values = states.read_vector(value, name)
        if values.ndim != 1:
            return value
        values = np.where(np.isnan(values), values[chain.owners], values)
        # What is still missing is for the setting's own reader to judge.
        return value if np.isnan(values).any() else values
    return as_floats(value, name)[chain.owners] if np.shape(value) == (width,) else value


def _widen_weights(weights: Any, samples: int, chain: Chain, states: Columns) -> Any:
    """Widen one run's `weights`, if they are for each entry of x or between its entries."""
    width = len(chain.orders)
    if weights is None or width == 1:
        return weights  # The entries of one column are its samples.
    values: Any = weights if sparse.issparse(weights) else as_floats(weights, "weights")
    if values.shape == (samples, width) and not sparse.issparse(values):
        values = states.without_rates().arrange(values, get_column_labels(weights), "weights")
        return chain.add_rate_columns(values)
    if values.shape == (samples * width, samples * width):
        placing = sparse.kron(sparse.eye_array(samples), np.eye(len(chain.states), width))
        return placing @ sparse.csr_array(values, dtype=float) @ placing.T
    return weights
