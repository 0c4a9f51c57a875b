"""Check the data for marks that its preparation has left, such as wrapped angles or filled gaps.

These checks read only the record, not the fit, and `choose_warnings.py` decides when they apply.
Each takes the names of the `states`, and returns a warning with the cause and its remedy, or None.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import ndimage

from .._arrays import Floats, Ints, Mask
from .._data.record import Record, measure_spread
from .._noise.first_levels import estimate_noise_from_differences
from .._noise.loss import HuberLoss

# Fewer samples than this show no pattern, in one series or between two columns.
FEWEST_SAMPLES = 4

# Any two values lie on a line, so a column needs this many to be compared with another.
FEWEST_COLUMN_VALUES = 3
# Two columns may be copies if one explains all but this share of the other's variance.
COPY_VARIANCE_SHARE = 1e-6
# They are copies if they also agree to this share of the noise, as no two sensors would.
COPY_NOISE_SHARE = 0.01

# The period of an angle in radians and in degrees, each with the call that unwraps it.
ANGLE_PERIODS = ((2 * np.pi, "np.unwrap"), (360.0, "np.unwrap(..., period=360)"))
# In periods: a wrap is a change of more than the first, and the motion between samples must stay
# under the second. Anything in between is not plainly an angle.
LEAST_WRAP = 0.75
LARGEST_MOTION = 0.25
# The values of a wrapped angle span one period, or up to this many with their noise.
WIDEST_ANGLE_RANGE = 1.1

# Values that are rounded to this share of a series' typical bend often line up by chance.
COARSEST_RESOLUTION = 0.02
# A stretch is straight if it bends by under this share of the series' largest bend, and by under
# the second share of the corners at its own two ends.
STRAIGHT_SHARE_OF_LARGEST = 1e-3
STRAIGHT_SHARE_OF_CORNER = 0.01
# A line that was saved with a fixed number of decimals is off its chord by up to this many units of
# the last one. One that was saved with five digits is off by up to this share of its values.
DECIMALS_ERROR = 2
FIVE_DIGITS_ERROR = 1e-4
# Chance may put this share of a state's values on straight lines. This many more were filled in.
CHANCE_STRAIGHT_SHARE = 5e-3
FEWEST_FILLED = 3

# A spike is further from every other value of its run than this many times their whole range.
SPIKE_DISTANCE = 2.0

# The trend is the median slope of this many steps, which one or two jumps cannot move.
TREND_STEPS = 5
# A jump departs from the trend by this many times as much as any of the `NEARBY_STEPS` on either
# side of it, and as the `USUAL_QUANTILE` of all the steps in its run.
JUMP_RATIO = 5.0
NEARBY_STEPS = 4
USUAL_QUANTILE = 0.9
# A jump under this share of the state's spread is too small to blame for a poor fit.
LEAST_JUMP = 0.1
# Over a gap of this many median intervals, the motion itself can take the state anywhere.
GAP_INTERVALS = 5.0
# Within this many steps of a run's end, a jump may be a fast transient or an outlier.
END_STEPS = 2


def check_repeated_columns(record: Record, states: list[str]) -> str | None:
    """Warn if two columns are one measurement, noise and all, perhaps in other units."""
    columns = np.flatnonzero(record.counts >= FEWEST_COLUMN_VALUES)
    y = record.y[record.seen[:, columns].all(axis=1)][:, columns]
    if len(y) < FEWEST_SAMPLES:
        return None
    with np.errstate(all="ignore"):
        unshared_variance = 1 - np.atleast_2d(np.corrcoef(y.T)) ** 2
    for i, j in combinations(range(len(columns)), 2):
        if unshared_variance[i, j] < COPY_VARIANCE_SHARE:
            level = estimate_noise_from_differences(record, HuberLoss())[columns[j]]
            relative_noise = level / y[:, j].std()
            unshared = max(unshared_variance[i, j], np.finfo(float).eps)
            shares_noise = unshared < (COPY_NOISE_SHARE * relative_noise) ** 2
            if shares_noise or np.array_equal(y[:, i], y[:, j]):
                return (
                    f"A column is given twice: {states[columns[j]]!r} is a duplicate of "
                    f"{states[columns[i]]!r}, noise and all, so either can stand in for the other "
                    "in any term. Drop one of them."
                )
    return None


def check_wrapped_angles(record: Record, states: list[str]) -> str | None:
    """Warn if a state stays within one turn, and moves slowly except for jumps of a whole turn."""
    for column, _, _, y in _iterate_series(record):
        change = np.abs(np.diff(y))
        for period, call in ANGLE_PERIODS:
            wraps = change > LEAST_WRAP * period
            if (
                wraps.any()
                and np.ptp(y) < WIDEST_ANGLE_RANGE * period
                and np.all(change[~wraps] < LARGEST_MOTION * period)
            ):
                return (
                    f"An angle is wrapped: {states[column]!r} jumps by a whole turn, "
                    f"{wraps.sum()} time(s) in one run. No equation can follow that. "
                    f"Unwrap it before the fit, with {call}."
                )
    return None


def check_interpolated_samples(record: Record, states: list[str]) -> str | None:
    """Warn if more values lie on straight lines than chance or coarse rounding explains."""
    record = record.average_replicates()
    filled = np.zeros(len(states))
    for column, _, t, y in _iterate_series(record):
        filled[column] += _count_straight_values(t, y)
    by_chance = CHANCE_STRAIGHT_SHARE * record.counts
    column = int(np.argmax(filled - by_chance))
    if filled[column] < FEWEST_FILLED + by_chance[column]:
        return None
    return (
        "Samples were filled in by linear interpolation, repeated or clipped: "
        f"{filled[column]:.0f} values of {states[column]!r} lie exactly on straight lines, and are "
        "not measurements. Pass only the measured values, and mark the others as missing with NaN."
    )


def _count_straight_values(t: Floats, y: Floats) -> int:
    """Count the values of one series that lie on a straight line between two corners.

    Smooth motion between two disturbances looks straight from one sample to the next, but leaves
    the chord. Such values count against the others, which may then be straight by chance.
    """
    intervals = np.diff(t)
    # The bend at each inner sample is the change of slope, in the unit of y.
    bend = np.abs(np.diff(np.diff(y) / intervals)) * np.minimum(intervals[1:], intervals[:-1])
    resolution = np.diff(np.unique(y), append=np.inf).min()
    is_flat = bend < STRAIGHT_SHARE_OF_LARGEST * bend.max()
    if is_flat.all() or not 0 < resolution < COARSEST_RESOLUTION * np.median(bend[~is_flat]):
        return 0
    count = 0
    for (stretch,) in ndimage.find_objects(ndimage.label(is_flat)[0]):
        if stretch.start == 0 or stretch.stop == len(bend):
            continue
        corner = min(bend[stretch.start - 1], bend[stretch.stop])
        if bend[stretch].max() < STRAIGHT_SHARE_OF_CORNER * corner:
            ends = [stretch.start, stretch.stop + 1]
            line = slice(stretch.start, stretch.stop + 2)
            departure = np.abs(y[line] - np.interp(t[line], t[ends], y[ends])).max()
            rounding = max(DECIMALS_ERROR * resolution, FIVE_DIGITS_ERROR * np.abs(y[line]).max())
            count += (stretch.stop - stretch.start) * (1 if departure < rounding else -1)
    return count


def check_spikes(record: Record, states: list[str]) -> str | None:
    """Warn if one value lies far beyond the range of the others in its run.

    The residuals may not show it, because loose equations bend to reach it.
    """
    for column, _, t, y in _iterate_series(record):
        i = int(np.argmax(np.abs(y - np.median(y))))
        others = np.delete(y, i)
        is_inner = 0 < i < len(y) - 1
        if is_inner and 0 < SPIKE_DISTANCE * np.ptp(others) < np.abs(others - y[i]).min():
            value = y[i] + record.origin[column]
            return (
                f"The data has outliers: {states[column]!r} is {value:.6g} at time {t[i]:.6g} "
                "from the start of its trajectory, far beyond its other values. Correct it, mark "
                'it as missing with NaN, or use loss="huber". If the motion really is that fast, '
                "sample it faster."
            )
    return None


def check_jumps(record: Record, states: list[str]) -> str | None:
    """Warn if a state changes at once, as it does where runs were stacked or it was reset."""
    spreads = measure_spread(record.y)
    for column, rows, t, y in _iterate_series(record):
        jumps = _find_jumps(t, y, spreads[column])
        if jumps.any():
            time = record.t[rows[np.argmax(jumps) + 1]]
            return (
                f"The data jumps: {states[column]!r} changes at once at time {time:.6g} from the "
                "start of its trajectory, far more than in the steps around it. If separate runs "
                "were stacked in one array, pass them as a list of trajectories. If the state was "
                "reset or kicked, split the record there. If the motion really is that fast, "
                "sample it faster."
            )
    return None


def _find_jumps(t: Floats, y: Floats, spread: float) -> Mask:
    """Mark the steps of one series that depart from its trend far more than the others do."""
    intervals = np.diff(t)
    slope = np.diff(y) / intervals
    trend = ndimage.median_filter(slope, TREND_STEPS, mode="mirror")
    departure = np.abs(slope - trend) * intervals

    neighbours = np.arange(-NEARBY_STEPS, NEARBY_STEPS + 1) != 0
    nearby = ndimage.maximum_filter(departure, footprint=neighbours, mode="constant")
    least = max(LEAST_JUMP * spread, JUMP_RATIO * np.quantile(departure, USUAL_QUANTILE))
    jumps = departure > np.maximum(JUMP_RATIO * nearby, least)
    jumps &= intervals < GAP_INTERVALS * np.median(intervals)
    jumps[:END_STEPS] = False
    jumps[-END_STEPS:] = False
    return jumps


def _iterate_series(record: Record) -> Iterator[tuple[int, Ints, Floats, Floats]]:
    """Yield each state of each run, as its column and the rows, times and values that it has."""
    for run in record.runs:
        for column in range(record.y.shape[1]):
            rows = run.start + np.flatnonzero(record.seen[run, column])
            if len(rows) >= FEWEST_SAMPLES:
                yield column, rows, record.t[rows], record.y[rows, column]
