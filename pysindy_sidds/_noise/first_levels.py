"""Estimate each state's noise level from differences of the data, before there is a model.

A high difference of a smooth signal is nearly zero, so what is left of the data is noise. A fit
starts from these levels, and the warnings compare its residuals with them.
"""

from __future__ import annotations

from collections.abc import Callable
from math import comb

import numpy as np

from .._arrays import Floats, Ints
from .._data.record import Record
from .._dynamics.grid.stencil import difference_weights
from .loss import Loss

# Differences of these orders remove a signal that is ever less smooth; the least result is kept.
ORDERS = (1, 2, 4, 6)
# A level from fewer differences than this could be far too low by chance, and would then be kept.
# First differences are exempt, so that even a very short record gets a level.
FEWEST_DIFFERENCES = 5
# This many differences are plenty for a first level, so a longer record is only sampled.
MOST_DIFFERENCES = 10_000
# Replicates tell the noise only if this share of them differ. Otherwise they are copies, or rounded
# too coarsely to show it.
LEAST_DISTINCT_SHARE = 0.75


def estimate_noise_from_differences(
    record: Record, loss: Loss, margin: Callable[[float], float] = lambda dof: 1.0
) -> Floats:
    """Estimate the noise level of each state, (d,), without a model.

    Fast motion inflates the result. It is infinite for a state that has no two values in one run.
    The level from each order is first multiplied by the `margin` for its degrees of freedom.
    """
    levels = _estimate_noise_from_replicates(record, loss)
    record = record.average_replicates()
    for state, seen in enumerate(record.seen.T):
        rows = np.flatnonzero(seen)
        for order in ORDERS:
            is_within_run = record.run_of_row[rows[order:]] == record.run_of_row[rows[:-order]]
            firsts = np.flatnonzero(is_within_run)
            fewest = FEWEST_DIFFERENCES if order > 1 else 1
            if len(firsts) < fewest:
                break
            stride = int(np.ceil(len(firsts) / MOST_DIFFERENCES))
            windows = rows[firsts[::stride] + np.arange(order + 1)[:, None]]
            differences = _take_differences(record, state, windows)
            # Neighbouring differences share values, so the squares of their correlations add up.
            overlap = comb(4 * order, 2 * order) / comb(2 * order, order) ** 2
            level = loss.measure_level(differences) * margin(max(len(firsts) / overlap, 1.0))
            levels[state] = min(levels[state], level)
    return levels


def _take_differences(record: Record, state: int, windows: Ints) -> Floats:
    """Take one state's highest difference over each column of `windows`, which lists its rows.

    Each difference is scaled so that pure noise would keep its level.
    """
    kernel = difference_weights(record.t[windows])
    values = record.y[windows, state]
    differences = np.sum(kernel * (values - values[0]), axis=0)
    variances = np.sum(kernel**2 / record.weights[windows, state], axis=0)
    return differences / np.sqrt(variances)


def _estimate_noise_from_replicates(record: Record, loss: Loss) -> Floats:
    """Estimate each level, (d,), from differences between values at one time, which hold no motion.

    The level is infinite for a state that has few such differences.
    """
    levels = np.full(record.y.shape[1], np.inf)
    for state, seen in enumerate(record.seen.T):
        y = record.y[seen, state]
        variance = 1 / record.weights[seen, state]
        pairs = np.flatnonzero(np.diff(record.time_of_row[seen]) == 0)
        differences = (y[pairs + 1] - y[pairs]) / np.sqrt(variance[pairs + 1] + variance[pairs])
        fewest = max(FEWEST_DIFFERENCES, LEAST_DISTINCT_SHARE * len(pairs))
        if np.count_nonzero(differences) >= fewest:
            levels[state] = loss.measure_level(differences)
    return levels
