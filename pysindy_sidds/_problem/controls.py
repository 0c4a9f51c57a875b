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
# A rough input whose typical move is under this share of its deviation is noisy, not random.
RANDOM_CHANGE = 0.4
SPLINE_DEGREE = 5


def find_steps(t: Floats, u: Floats) -> Floats:
    """The jump (m, controls) of each input of one run since the sample before; 0 where smooth."""
    steps = np.zeros_like(u)
    interval = np.diff(t)
    for j, values in enumerate(u.T):
        change = np.diff(values)
        if len(change) < 3 or not change.any():
            continue
        slope = change / interval
        steep = np.abs(slope) > STEP_STEEPNESS * median_filter(np.abs(slope), 5, mode="mirror")
        steep &= np.abs(change) > SMALLEST_STEP * np.ptp(values)
        drift = median_filter(np.where(steep, 0.0, slope), 3, mode="mirror") * interval
        rough = np.abs(np.diff(change)).mean() > ROUGHNESS * np.abs(change).mean()
        moves = np.abs(change[change != 0])
        random = rough and np.median(moves) > RANDOM_CHANGE * values.std()
        steps[1:, j] = change if random else np.where(steep, change - drift, 0.0)
    return steps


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
