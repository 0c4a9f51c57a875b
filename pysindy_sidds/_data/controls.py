"""Control inputs between their samples: a staircase that is held, plus a smooth remainder."""

import math

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline
from scipy.ndimage import median_filter

from .._arrays import Floats

# A step is this many times steeper than the input around it. A sine at four samples a
# period reaches a ratio of about 2.
STEP_STEEPNESS = 8.0
# Smaller jumps, as a share of the input's range, are quantization or noise.
SMALLEST_STEP = 0.02
# Mean |second difference| over mean |first difference| is 1.7 for independent values and
# under 1.2 for a sine at more than five samples a period.
DIFFERENCE_RATIO = 1.4
# A rough input whose typical move is under this share of its deviation is not held from sample to sample.
RANDOM_CHANGE = 0.4


def prepare_controls(t: Floats, u: Floats) -> tuple[Floats, Floats]:
    """The inputs of one run with their gaps filled and replicates averaged; and the `steps` of a `Record`."""
    filled, steps = np.empty_like(u), np.zeros_like(u)
    for j, column in enumerate(u.T):
        seen = ~np.isnan(column)
        times, first, index = np.unique(t[seen], return_index=True, return_inverse=True)
        values = column[seen][first]
        values = values + np.bincount(index, column[seen] - values[index]) / np.bincount(index)
        jumps = _find_steps(times, values)
        steps[np.searchsorted(t, times), j], filled[seen, j] = jumps, values[index]
        if not seen.all():
            # A spline swings far in a long gap, and past the ends.
            limits = values.min() - np.ptp(values) / 2, values.max() + np.ptp(values) / 2
            filled[~seen, j] = np.clip(
                interpolate_controls(times, values[:, None], jumps[:, None], t[~seen])[:, 0],
                *limits,
            )
    return filled, steps


def _find_steps(t: Floats, values: Floats) -> Floats:
    """The jump of an input since the sample before; 0 where it is smooth."""
    change, interval = np.diff(values), np.diff(t)
    if len(change) < 3 or not change.any():
        return np.zeros(len(t))
    slope = change / interval
    # The narrow window follows a smooth pulse. The wide one sees past the lulls that a fast signal has by chance.
    around = np.maximum(
        *(
            median_filter(np.abs(slope), size, mode="mirror")
            for size in (5, min(21, len(slope) | 1))
        )
    )
    steep = np.abs(slope) > STEP_STEEPNESS * around
    steep &= np.abs(change) > SMALLEST_STEP * np.ptp(values)
    drift = median_filter(np.where(steep, 0.0, slope), 3, mode="mirror") * interval
    rough = np.abs(np.diff(change)).mean() > DIFFERENCE_RATIO * np.abs(change).mean()
    random = rough and np.median(np.abs(change[change != 0])) > RANDOM_CHANGE * values.std()
    return np.append(0.0, change if random else np.where(steep, change - drift, 0.0))


def interpolate_controls(t: Floats, u: Floats, steps: Floats, times: Floats) -> Floats:
    """The inputs of one run at `times`. A step takes effect at the first sample that shows it."""
    if not u.shape[1]:
        return np.empty((len(times), 0))
    stairs, spline = _parts(t, u, steps)
    held = stairs[np.clip(np.searchsorted(t, times, side="right") - 1, 0, None)]
    return held if spline is None else held + spline(times)


def piecewise_polynomial(t: Floats, u: Floats, steps: Floats) -> Floats:
    """(samples, degree + 1, controls) the same function, as its Taylor series from each sample to the next."""
    spline = _parts(t, u, steps)[1]
    if spline is None:
        return u[:, None]
    return np.stack(
        [u, *(spline(t, order) / math.factorial(order) for order in range(1, spline.k + 1))], axis=1
    )


def _parts(t: Floats, u: Floats, steps: Floats) -> tuple[Floats, BSpline | None]:
    """The staircase at each sample, and the quintic spline through what it leaves, if anything."""
    stairs = u[0] + np.cumsum(steps, axis=0)
    smooth = u - stairs
    return stairs, make_interp_spline(t, smooth, k=min(5, len(t) - 1)) if smooth.any() else None
