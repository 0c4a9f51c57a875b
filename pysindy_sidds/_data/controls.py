"""Model the control inputs between their samples, as a staircase plus a smooth remainder.

A spline through a sudden step would ring, so the steps are found first and each is held until the
next. A spline goes through what they leave. The record stores the steps, and `drive.py` adds
when they act. Every function here works on one run.
"""

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import median_filter

from .._arrays import Floats
from .._constants import ROUNDING

# A step is this many times steeper than the input around it. A sine at four samples a period
# reaches a ratio of about 2.
STEP_STEEPNESS = 8.0
# The steepness around an interval is the larger of two medians, over these many intervals. The
# narrow window follows a smooth pulse. The wide one sees past the lulls that a fast signal has by
# chance.
NARROW_WINDOW = 5
WIDE_WINDOW = 21
# The smooth motion under a step is the median slope of this many intervals: its own and its two
# neighbours. A run with fewer intervals is taken to have no steps.
DRIFT_WINDOW = 3
# Smaller jumps, as a share of the input's range, are quantization or noise.
SMALLEST_STEP = 0.02
# An input is rough if its mean |second difference| over its mean |first difference| exceeds this.
# The ratio is 1.7 for independent values, and under 1.2 for a sine at more than five samples a
# period.
DIFFERENCE_RATIO = 1.4
# A rough input is held from sample to sample only if its typical move exceeds this share of its
# standard deviation.
RANDOM_CHANGE = 0.4
# The smooth remainder is a quintic spline, if the run has enough samples for one.
SPLINE_DEGREE = 5
# A spline swings far in a long gap, and past the ends. A value that is filled in may leave the
# range of the measured ones by at most this share of that range.
MOST_OVERSHOOT = 0.5


def prepare_controls(t: Floats, u: Floats) -> tuple[Floats, Floats]:
    """Fill the gaps in the inputs of one run, average their replicates, and find their steps.

    `u` is (samples, controls), with NaN where a value is missing. Both results have that shape.
    They become `Record.u` and `Record.steps`.
    """
    filled = np.empty_like(u)
    steps = np.zeros_like(u)
    for j, column in enumerate(u.T):
        seen = ~np.isnan(column)
        times, first, index = np.unique(t[seen], return_index=True, return_inverse=True)
        # Averaging the departures from the first replicate keeps equal values exactly equal.
        values = column[seen][first]
        values = values + np.bincount(index, column[seen] - values[index]) / np.bincount(index)
        jumps = _find_steps(times, values)
        steps[np.searchsorted(t, times), j] = jumps
        filled[seen, j] = values[index]
        if not seen.all():
            filled[~seen, j] = _fill_gaps(times, values, jumps, t[~seen])
    return filled, steps


def _fill_gaps(t: Floats, values: Floats, jumps: Floats, missing_times: Floats) -> Floats:
    """Interpolate one input at the `missing_times`, keeping it near the range of its `values`."""
    guesses = interpolate_controls(t, values[:, None], jumps[:, None], missing_times)[:, 0]
    margin = MOST_OVERSHOOT * np.ptp(values)
    return np.clip(guesses, values.min() - margin, values.max() + margin)


def _find_steps(t: Floats, values: Floats) -> Floats:
    """Return the jump that one input has made since the sample before, or 0 where it is smooth."""
    change = np.diff(values)
    if len(change) < DRIFT_WINDOW or not change.any():
        return np.zeros(len(t))
    if _is_random(values, change):
        return np.append(0.0, change)

    interval = np.diff(t)
    slope = change / interval
    odd_length = len(slope) | 1
    narrow = median_filter(np.abs(slope), NARROW_WINDOW, mode="mirror")
    wide = median_filter(np.abs(slope), min(WIDE_WINDOW, odd_length), mode="mirror")
    is_step = np.abs(slope) > STEP_STEEPNESS * np.maximum(narrow, wide)
    is_step &= np.abs(change) > SMALLEST_STEP * np.ptp(values)
    drift = median_filter(np.where(is_step, 0.0, slope), DRIFT_WINDOW, mode="mirror") * interval
    return np.append(0.0, np.where(is_step, change - drift, 0.0))


def _is_random(values: Floats, change: Floats) -> bool:
    """Tell whether an input jumps about so widely that each `change` of its `values` is a step."""
    is_rough = np.abs(np.diff(change)).mean() > DIFFERENCE_RATIO * np.abs(change).mean()
    if not is_rough:
        return False
    typical_move = np.median(np.abs(change[change != 0]))
    return bool(typical_move > RANDOM_CHANGE * values.std())


def interpolate_controls(t: Floats, u: Floats, steps: Floats, times: Floats) -> Floats:
    """Return the inputs of one run at `times`, as (times, controls).

    `u` and `steps` are given at the samples `t`. A step takes effect at the first sample that
    shows it.
    """
    stairs, spline = split_into_stairs_and_spline(t, u, steps)
    sample_before = np.clip(np.searchsorted(t, times, side="right") - 1, 0, None)
    held = stairs[sample_before]
    return held if spline is None else held + spline(times)


def split_into_stairs_and_spline(
    t: Floats, u: Floats, steps: Floats
) -> tuple[Floats, BSpline | None]:
    """Return the staircase at each sample, and the spline through what it leaves, if anything."""
    stairs = u[0] + np.cumsum(steps, axis=0)
    remainder = u - stairs
    if not np.abs(remainder).max() > ROUNDING * np.ptp(u):
        return stairs, None
    return stairs, make_interp_spline(t, remainder, k=min(SPLINE_DEGREE, len(t) - 1))
