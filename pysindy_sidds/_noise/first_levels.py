"""Estimate each state's noise level from differences of the data, before there is a model."""

from __future__ import annotations

import numpy as np

from .._arrays import Floats
from .._constants import FEWEST_VALUES
from .._data.record import Record
from .._dynamics.grid.stencil import difference_weights
from .._estimate.estimate import ROUGH_VALUES
from .loss import Loss

# Differences of these orders remove a signal that is ever less smooth; the least result is kept.
ORDERS = (1, 2, 4, 6)


def estimate_noise_from_differences(record: Record, loss: Loss) -> Floats:
    """The noise level of each state, without a model. Fast motion inflates it. A long record is only sampled."""
    levels, record = _noise_of_replicates(record, loss), record.average_replicates()
    weights = record.weights
    for j, seen in enumerate(record.seen.T):
        rows = np.flatnonzero(seen)
        for order in ORDERS:
            first = np.flatnonzero(
                record.run_of_row[rows[order:]] == record.run_of_row[rows[:-order]]
            )
            if len(first) < (FEWEST_VALUES if order > 1 else 1):
                break
            index = rows[first[:: -(-len(first) // ROUGH_VALUES)] + np.arange(order + 1)[:, None]]
            kernel, values = difference_weights(record.t[index]), record.y[index, j]
            differences = np.sum(kernel * (values - values[0]), axis=0) / np.sqrt(
                np.sum(kernel**2 / weights[index, j], axis=0)
            )
            levels[j] = min(levels[j], loss.measure_level(differences))
    return levels


def _noise_of_replicates(record: Record, loss: Loss) -> Floats:
    """The level of the differences between values at one time, which hold no motion; infinite if they are few."""
    levels = np.full(record.y.shape[1], np.inf)
    for j, seen in enumerate(record.seen.T):
        y, variance = record.y[seen, j], 1 / record.weights[seen, j]
        pairs = np.flatnonzero(np.diff(record.time_of_row[seen]) == 0)
        differences = (y[pairs + 1] - y[pairs]) / np.sqrt(variance[pairs + 1] + variance[pairs])
        if np.count_nonzero(differences) >= max(FEWEST_VALUES, 0.75 * len(pairs)):
            levels[j] = loss.measure_level(differences)
    return levels
