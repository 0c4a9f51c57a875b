"""Marks that the preparation of the data has left in it. Each message names the cause and its remedy."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy import ndimage

from .._arrays import Floats, Ints
from .._data.record import Record, measure_spread
from .._noise.diagnostics import EXCESS
from .._noise.first_levels import estimate_noise_from_differences
from .._noise.loss import HuberLoss

# A jump is this many times the departure from the trend in any of the four steps on either side of it.
JUMP = 5.0
# A stretch is straight, or a column a copy, to within this share of the scatter around it.
EXACT = 1e-3


def find_artefact(record: Record, states: list[str], followed: bool, huber: bool) -> str | None:
    """What in the data could explain a poor fit. Jumps cannot, if the equations have `followed` them."""
    record = record.average_replicates()
    if followed:
        return _interpolated(record, states)
    spike = None if huber else _spike(record, states)
    return (
        spike or _wrapped(record, states) or _interpolated(record, states) or _jump(record, states)
    )


def repeated_column(record: Record, states: list[str]) -> str | None:
    """Whether two columns are one measurement, noise and all, perhaps in other units."""
    columns = np.flatnonzero(record.counts > 2)
    y = record.y[record.seen[:, columns].all(axis=1)][:, columns]
    if len(y) < 4:
        return None
    with np.errstate(all="ignore"):
        unshared = 1 - np.atleast_2d(np.corrcoef(y.T)) ** 2
    for i, j in combinations(range(len(columns)), 2):
        if unshared[i, j] < EXACT**2:
            noise = estimate_noise_from_differences(record, HuberLoss())[columns[j]] / y[:, j].std()
            if (
                np.array_equal(y[:, i], y[:, j])
                or max(unshared[i, j], np.finfo(float).eps) < (10 * EXACT * noise) ** 2
            ):
                return (
                    f"A column is given twice: {states[columns[j]]!r} is a duplicate of {states[columns[i]]!r}, noise "
                    "and all, so either can stand in for the other in any term. Drop one of them."
                )
    return None


def _series(record: Record) -> Iterator[tuple[int, Ints, Floats, Floats]]:
    """Each state of each run: its column, and the rows, times and values of its measurements."""
    for run in record.runs:
        for column in range(record.y.shape[1]):
            rows = run.start + np.flatnonzero(record.seen[run, column])
            if len(rows) > 3:
                yield column, rows, record.t[rows], record.y[rows, column]


def _wrapped(record: Record, states: list[str]) -> str | None:
    for column, _, _, y in _series(record):
        change = np.abs(np.diff(y))
        for period, call in ((2 * np.pi, "np.unwrap"), (360.0, "np.unwrap(..., period=360)")):
            turns = change > 0.75 * period
            if turns.any() and np.ptp(y) < 1.1 * period and np.all(change[~turns] < 0.25 * period):
                return (
                    f"An angle is wrapped: {states[column]!r} jumps by a whole turn, {turns.sum()} time(s) in one run. "
                    f"No equation can follow that. Unwrap it before the fit, with {call}."
                )
    return None


def _interpolated(record: Record, states: list[str]) -> str | None:
    """Whether values lie on straight lines between corners, oftener than chance or coarse rounding allows."""
    filled = np.zeros(len(states))
    for column, _, t, y in _series(record):
        bend = np.abs(np.diff(np.diff(y) / np.diff(t))) * np.minimum(
            np.diff(t)[1:], np.diff(t)[:-1]
        )
        resolution = np.diff(np.unique(y), append=np.inf).min()
        if not 0 < resolution < 10 * EXACT * bend.max():
            continue
        for (stretch,) in ndimage.find_objects(ndimage.label(bend < EXACT * bend.max())[0]):
            if stretch.start > 0 and stretch.stop < len(bend):
                corner = min(bend[stretch.start - 1], bend[stretch.stop])
                # A line that was saved with five digits, or a fixed number of decimals, bends by this much.
                rounding = max(4 * resolution, 2e-4 * np.abs(y[stretch]).max())
                if (
                    bend[stretch].max() < min(10 * EXACT * corner, rounding)
                    and corner > JUMP * resolution
                ):
                    filled[column] += stretch.stop - stretch.start
    column = int(np.argmax(filled - 5 * EXACT * record.counts))
    if filled[column] < 3 + 5 * EXACT * record.counts[column]:
        return None
    return (
        f"Samples were filled in by linear interpolation, repeated or clipped: {filled[column]:.0f} values of "
        f"{states[column]!r} lie exactly on straight lines, and are not measurements. Pass only the measured "
        "values, and mark the others as missing with NaN."
    )


def _spike(record: Record, states: list[str]) -> str | None:
    """Whether one value lies far beyond the range of the others in its run. Loose equations would bend to reach it."""
    for column, _, t, y in _series(record):
        i = int(np.argmax(np.abs(y - np.median(y))))
        others = np.delete(y, i)
        if 0 < i < len(y) - 1 and 0 < EXCESS * np.ptp(others) < np.abs(others - y[i]).min():
            return (
                f"The data has outliers: {states[column]!r} is {y[i] + record.origin[column]:.6g} at time {t[i]:.6g} "
                "from the start of its trajectory, far beyond its other values. Correct it, mark it as missing with "
                'NaN, or use loss="huber". If the motion really is that fast, sample it faster.'
            )
    return None


def _jump(record: Record, states: list[str]) -> str | None:
    sizes = measure_spread(record.y)
    for column, rows, t, y in _series(record):
        interval = np.diff(t)
        slope = np.diff(y) / interval
        unexpected = np.abs(slope - ndimage.median_filter(slope, 5, mode="mirror")) * interval
        around = ndimage.maximum_filter(unexpected, footprint=np.arange(9) != 4, mode="constant")
        least = max(0.1 * sizes[column], JUMP * np.quantile(unexpected, 0.9))
        jumps = (unexpected > np.maximum(JUMP * around, least)) & (
            interval < JUMP * np.median(interval)
        )
        jumps[:2] = jumps[-2:] = False  # At an end it may be a fast transient, or an outlier.
        if jumps.any():
            row = rows[np.argmax(jumps) + 1]
            return (
                f"The data jumps: {states[column]!r} changes at once at time {record.t[row]:.6g} from the start of "
                f"its trajectory, far more than in the steps around it. If separate runs were stacked in one array, "
                "pass them as a list of trajectories. If the state was reset or kicked, split the record there. "
                "If the motion really is that fast, sample it faster."
            )
    return None
