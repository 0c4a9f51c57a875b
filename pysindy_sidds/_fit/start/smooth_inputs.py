"""Smooth an input, as if its roughness were the noise of a measurement.

A rough input may also be truly random, so this only proposes. The fit compares the two accounts,
and `simulate` smooths a new input if the fit found noise in the old one.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from ..._arrays import Floats, Ints
from ..._data.record import Record
from ..._data.timing import Timing
from ..._dynamics.grid.grid import Grid
from ..._noise.first_levels import estimate_noise_from_differences
from ..._noise.loss import HuberLoss
from .smoother import smooth

# The smoother works on a grid of its own, whose cubic interpolation is as good as its spline.
STENCIL = 4
# Roughness under this share of an input's spread is not worth smoothing. It is a tenth of the error
# of an integrator at SciPy's default tolerance.
LEAST_ROUGHNESS = 3e-3 / 10
# A step of the input is over this many noise levels, which noise alone hardly ever gives.
LEAST_STEP = 8.0
# The trend is the median slope of this many intervals, which one or two steps cannot move.
TREND_INTERVALS = 5


def smooth_input(record: Record, column: int) -> Record | None:
    """Return the record with one input smoothed between its steps, or None if it is not rough."""
    series = _make_record_of_input(record, column)
    level = estimate_noise_from_differences(series, HuberLoss())[0]
    if not LEAST_ROUGHNESS * np.nanstd(series.y) < level < np.inf:
        return None

    # Cut the runs at the steps, so that the smoother does not round those off.
    step_rows = _find_steps(series, level)
    series = series.select_segments(np.arange(len(series.t)), np.union1d(series.bounds, step_rows))
    grid = Grid.build(series, STENCIL, 1)
    at_nodes, _ = smooth(grid, series.y[:, 0], series.weights[:, 0])
    values = grid.sampling @ at_nodes
    # The spline runs on in a straight line past the last measurement.
    values = np.clip(values, values[series.measured].min(), values[series.measured].max())

    u = record.u.copy()
    u[:, column] = values
    steps = record.steps.copy()
    steps[:, column] = 0.0
    steps[step_rows, column] = values[step_rows] - values[step_rows - 1]
    input_noise = record.input_noise.copy()
    input_noise[column] = level
    return replace(record, u=u, steps=steps, input_noise=input_noise)


def _make_record_of_input(record: Record, column: int) -> Record:
    """Make a record whose one state is that input, with one measurement at most for each time."""
    seen = np.zeros(len(record.t), dtype=bool)
    seen[record.first_rows] = np.logical_or.reduceat(record.u_seen[:, column], record.first_rows)
    y: Floats = np.where(seen, record.u[:, column], np.nan)[:, None]
    return replace(
        record,
        y=y,
        u=record.u[:, :0],
        steps=record.steps[:, :0],
        timing=Timing.on_samples(len(y), len(record.runs), controls=0),
        precision=sparse.diags_array(seen.astype(float), format="csr"),
        initial=np.full((len(record.runs), 1), np.nan),
    )


def _find_steps(series: Record, level: float) -> Ints:
    """Find the rows at which the input has stepped, far beyond its noise `level` and its trend.

    A step counts only if it has a whole stencil of samples on each side before the next one.
    """
    step_rows = []
    for run in series.runs:
        rows = run.start + np.flatnonzero(series.seen[run, 0])
        intervals = np.diff(series.t[rows])
        change = np.diff(series.y[rows, 0])
        trend = median_filter(change / intervals, TREND_INTERVALS, mode="mirror") * intervals
        is_step = np.abs(change - trend) > np.maximum(LEAST_STEP * level, np.abs(trend))
        found = 1 + np.flatnonzero(is_step)
        lengths = np.diff([0, *found, len(rows)])
        is_lasting = np.minimum(lengths[:-1], lengths[1:]) >= STENCIL
        step_rows.append(rows[found[is_lasting]])
    return np.concatenate(step_rows)
