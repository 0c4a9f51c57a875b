"""Control inputs between their samples: a staircase that is held, plus a smooth remainder."""

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.ndimage import median_filter

from .._arrays import Floats

# A step is this many times steeper than the input around it. A sine at four samples a
# period reaches a ratio of about 2.
STEP_STEEPNESS = 8.0
# Smaller jumps, as a share of the input's range, are quantization or noise.
SMALLEST_STEP = 0.02
# Mean |second difference| over mean |first difference| is 1.7 for independent values and
# under 1.2 for a sine at more than five samples a period.
ROUGHNESS = 1.4
# A rough input whose typical move is under this share of its deviation is not held from sample to sample.
RANDOM_CHANGE = 0.4
SPLINE_DEGREE = 5


def exact_controls(t: Floats, u: Floats) -> tuple[Floats, Floats]:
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
            filled[~seen, j] = np.clip(controls_at(times, values[:, None], jumps[:, None], t[~seen])[:, 0], *limits)
    return filled, steps


def _find_steps(t: Floats, values: Floats) -> Floats:
    """The jump of an input since the sample before; 0 where it is smooth."""
    change, interval = np.diff(values), np.diff(t)
    if len(change) < 3 or not change.any():
        return np.zeros(len(t))
    slope = change / interval
    steep = np.abs(slope) > STEP_STEEPNESS * median_filter(np.abs(slope), 5, mode="mirror")
    steep &= np.abs(change) > SMALLEST_STEP * np.ptp(values)
    drift = median_filter(np.where(steep, 0.0, slope), 3, mode="mirror") * interval
    rough = np.abs(np.diff(change)).mean() > ROUGHNESS * np.abs(change).mean()
    random = rough and np.median(np.abs(change[change != 0])) > RANDOM_CHANGE * values.std()
    return np.append(0.0, change if random else np.where(steep, change - drift, 0.0))


def controls_at(t: Floats, u: Floats, steps: Floats, times: Floats) -> Floats:
    """The inputs of one run at `times`. A step takes effect at the first sample that shows it."""
    if not u.shape[1]:
        return np.empty((len(times), 0))
    stairs = u[0] + np.cumsum(steps, axis=0)
    held = stairs[np.clip(np.searchsorted(t, times, side="right") - 1, 0, None)]
    smooth = u - stairs
    if not smooth.any():
        return held
    return held + make_interp_spline(t, smooth, k=min(SPLINE_DEGREE, len(t) - 1))(times)
