"""An input as it would be if its roughness were the noise of a measurement."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from ..._arrays import Floats, Ints
from ..._data.controls import STEP_STEEPNESS
from ..._data.record import Record
from ..._dynamics.grid.grid import Grid
from ..._noise.first_levels import estimate_noise_from_differences
from ..._noise.loss import HuberLoss
from ..._select.prices import INTEGRATION_ERROR
from .smoother import smooth

# The smoother works on a grid of its own, whose cubic interpolation is as good as its spline.
STENCIL = 4


def smooth_input(record: Record, column: int) -> Record | None:
    """The record with that input smoothed between its steps; None if it is not rough."""
    series = _as_state(record, column)
    level = estimate_noise_from_differences(series, HuberLoss())[0]
    if not INTEGRATION_ERROR / 10 * np.nanstd(series.y) < level < np.inf:
        return None
    jumps = _jumps(series, level)
    series = series.select_segments(np.arange(len(series.t)), np.union1d(series.bounds, jumps))
    grid = Grid.build(series, STENCIL, 1)
    values = grid.sampling @ smooth(grid, series.y[:, 0], series.weights[:, 0])[0]
    # The spline runs on in a straight line past the last measurement.
    values = np.clip(values, values[series.measured].min(), values[series.measured].max())
    u, steps, noise = record.u.copy(), record.steps.copy(), record.input_noise.copy()
    u[:, column], steps[:, column], noise[column] = values, 0.0, level
    steps[jumps, column] = values[jumps] - values[jumps - 1]
    return replace(record, u=u, steps=steps, input_noise=noise)


def _as_state(record: Record, column: int) -> Record:
    """A record that has the input's measurements as its one state."""
    seen = np.zeros(len(record.t), dtype=bool)
    seen[record.first_rows] = np.logical_or.reduceat(record.u_seen[:, column], record.first_rows)
    y: Floats = np.where(seen, record.u[:, column], np.nan)[:, None]
    precision = sparse.diags_array(seen.astype(float), format="csr")
    initial = np.full((len(record.runs), 1), np.nan)
    return replace(
        record,
        y=y,
        u=record.u[:, :0],
        steps=record.steps[:, :0],
        precision=precision,
        initial=initial,
    )


def _jumps(series: Record, level: float) -> Ints:
    """The rows at which the input steps, far beyond its noise and its motion, and stays for a few samples."""
    jumps = []
    for run in series.runs:
        rows = run.start + np.flatnonzero(series.seen[run, 0])
        change = np.diff(series.y[rows, 0])
        motion = median_filter(change / np.diff(series.t[rows]), 5, mode="mirror") * np.diff(
            series.t[rows]
        )
        found = 1 + np.flatnonzero(
            np.abs(change - motion) > np.maximum(STEP_STEEPNESS * level, np.abs(motion))
        )
        lengths = np.diff([0, *found, len(rows)])
        jumps.append(rows[found[np.minimum(lengths[:-1], lengths[1:]) >= STENCIL]])
    return np.concatenate(jumps)
