"""Read `t`, which may be a step, numbers, datetimes or timedeltas, as time from each run's start.

Numbers keep their own unit, and dates and spans of time become seconds. `data.py` reads the times
of a record here, and `simulate` those of a simulation.
"""

import datetime
from typing import Any

import numpy as np

from .._arrays import Floats
from .float_arrays import as_floats, is_nested, read_list_of_runs, require

# With only a step for `t`, its length cannot show that `x` is transposed. So `x` is taken to be
# transposed if it has more than this many columns for each row.
MOST_COLUMNS_PER_ROW = 10
# These are in seconds. Python's timedelta counts in microseconds, and pandas' adds nanoseconds.
MICROSECOND = 1e-6
NANOSECOND = 1e-9
# NumPy's times are taken as exact if their unit is this many seconds or more. In a finer unit,
# they are taken to have been rounded to it.
FINEST_EXACT_TICK = 1e-3
# Times within rounding of each other become replicates only if that rounding is below this share
# of the median interval. Where it is coarser, they may well be distinct samples.
REPLICATE_RESOLUTION = 1e-6
# This is what `name_clock` calls times that have no unit.
NUMBERS = "numbers"


def split_times_by_run(t: Any, runs: int, several: bool) -> list[Any]:
    """Return the part of `t` that belongs to each run, still in the user's form.

    One step or array of times may serve all runs. If `x` was a list of `several` runs, a flat
    list of the same length is a step for each.
    """
    if several:
        if is_nested(t) or (isinstance(t, list | tuple) and len(t) == runs):
            return read_list_of_runs("t", t, runs)
        if isinstance(t, np.ndarray) and t.ndim == 2 and len(t) == runs:
            return list(t)
    return [t] * runs


def read_times(value: Any, run: int, x: Floats) -> tuple[Floats, Any]:
    """Read the times of one run, whose measurements are `x`, (m, d).

    Returns
    -------
    elapsed : (m,) the time from the first row to each.
    origin : the first row's own time, as in `Data.origins`.
    """
    where = f"t, trajectory {run},"
    if value is None:
        raise TypeError("t is required: give the time step, or the time of each sample.")
    t, resolution, origin = _convert_to_floats(value, where)
    if t.ndim == 2 and t.shape[1] == 1:
        t = t[:, 0]
    _refuse_transposed(x, t, run)
    if t.ndim == 0:
        if not 0 < t < np.inf:
            raise ValueError(f"{where} is the step {t}; a step must be positive and finite.")
        t = np.arange(len(x)) * t
        resolution = 0.0
        if origin is not None:
            origin = 0.0
    if t.shape != (len(x),):
        raise ValueError(
            f"{where} has shape {t.shape}, but x has {len(x)} rows: their lengths differ. "
            "Give one time per row, or the step."
        )
    require(np.isfinite(t), t, where, "Times must be finite; remove that row.")
    _require_in_order(t, value, where)
    return _undo_rounding(t - t[0], resolution), origin


def read_simulation_times(t: Any) -> tuple[Floats, str | None]:
    """Return the times of a simulation as floats, and their unit, as in `Data.time_unit`.

    Numbers stay as they are. Dates and spans of time become seconds.
    """
    seconds, _, origin = _convert_to_floats(t, "t")
    if isinstance(origin, float):
        return as_floats(t, "t"), None
    return seconds, "s"


def read_first_time(value: Any) -> float:
    """Place the first of a run's times on a clock that all runs share. A step starts at 0.

    Numbers keep their value, spans of time become seconds, and dates count in seconds from 1970.
    """
    t, _, origin = _convert_to_floats(value, "t")
    if t.ndim == 0:
        return 0.0
    if origin is None or isinstance(origin, float):
        return float(t.flat[0] if origin is None else origin)
    return float((to_utc(origin) - np.datetime64(0, "s")) / np.timedelta64(1, "s"))


def name_clock(origin: Any) -> str:
    """Name the kind of times that have this `origin`. Only times of one kind can be compared."""
    if isinstance(origin, float):
        return NUMBERS
    if origin is None:
        return "spans of time"
    return "dates with a time zone" if getattr(origin, "tzinfo", None) else "dates"


def to_utc(date: Any) -> np.datetime64:
    """Convert a date of any type to NumPy's microseconds, in UTC if it has a time zone."""
    if getattr(date, "tzinfo", None):
        date = date.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return np.datetime64(date, "us")


def _refuse_transposed(x: Floats, t: Floats, run: int) -> None:
    """Raise if the samples of `x` seem to be its columns, rather than its rows."""
    rows, columns = x.shape
    has_time_per_column = columns > rows and t.shape == (columns,)
    is_far_too_wide = t.ndim == 0 and columns > MOST_COLUMNS_PER_ROW * rows
    if has_time_per_column or is_far_too_wide:
        raise ValueError(
            f"x, trajectory {run}, has shape {x.shape}, so it looks transposed. "
            "Rows must be samples: pass x.T."
        )


def _require_in_order(t: Floats, given: Any, where: str) -> None:
    """Raise if `t` ever goes back, quoting the times in the form in which they were `given`."""
    backward = np.flatnonzero(np.diff(t) < 0)
    if backward.size:
        row = backward[0] + 1
        shown = np.asarray(given).ravel()
        raise ValueError(
            f"{where} must be strictly increasing, but row {row} is {shown[row]} after "
            f"{shown[row - 1]}. Replicates may share a time, but it may not go back. "
            "Sort the rows, or pass separate runs as a list."
        )


def _convert_to_floats(value: Any, where: str) -> tuple[Floats, float, Any]:
    """Convert a step or times, of any type, to floats.

    Returns
    -------
    t : the times. Dates and integers are counted from their start, so that they lose no digits.
    resolution : the rounding error of the form that they came in, in the unit of `t`.
    origin : the first time, as in `Data.origins`.
    """
    array = np.asarray(value, dtype=object if is_nested(value) else None)
    first = array.flat[0] if array.size else None
    if hasattr(first, "to_timestamp"):  # A period of pandas counts from its start.
        starts = [getattr(period, "start_time", period) for period in array.flat]
        return _convert_to_floats(starts, where)
    _refuse_labels(first, where)

    # Dates, whether Python's or NumPy's, first become spans of time since the first one.
    origin: Any = None
    is_sequence = array.ndim > 0 and array.size > 0
    if isinstance(first, datetime.date) and is_sequence:
        origin = first
        array = _subtract_first_date(array, where)
    elif array.dtype.kind == "M" and is_sequence:
        # Months and years have no fixed length, so the unit is a day at most. NumPy has already
        # put the times of a frame with a time zone into UTC.
        array = array.astype(np.promote_types(array.dtype, "M8[D]"))
        origin = array.flat[0]
        array = array - origin

    if array.dtype == object and array.size and isinstance(array.flat[0], datetime.timedelta):
        seconds = [
            span.total_seconds() + getattr(span, "nanoseconds", 0) * NANOSECOND
            for span in array.flat
        ]
        return np.reshape(seconds, array.shape), MICROSECOND, origin
    if array.dtype.kind == "m":
        second = np.timedelta64(1, "s")
        tick = np.ones((), array.dtype) / second
        resolution = float(tick) if tick < FINEST_EXACT_TICK else 0.0
        return array / second, resolution, origin
    if array.dtype.kind in "iu" and is_sequence and not np.ma.is_masked(value):
        # Subtracting before converting keeps even counts of nanoseconds exact.
        return (array - array.min()).astype(float), 0.0, float(array.flat[0])

    t = as_floats(value, where)
    eps = np.finfo(array.dtype if array.dtype.kind == "f" else float).eps
    largest = np.abs(t[np.isfinite(t)]).max(initial=0.0)
    origin = float(t.flat[0]) if t.size else 0.0
    return t, float(2 * eps * largest), origin


def _refuse_labels(first: Any, where: str) -> None:
    """Raise if the `first` time is text or a tuple, as in the index of a frame it can be."""
    if isinstance(first, str):
        raise TypeError(
            f"{where} holds text, such as {str(first)!r}. Convert dates with "
            "pandas.to_datetime(t, format=...), and numbers to floats."
        )
    if isinstance(first, tuple):
        raise TypeError(
            f"{where} holds tuples, such as {first!r}, as a MultiIndex does. Pass the level that "
            "has the times, with index.get_level_values(...). If another level names runs, pass a "
            "list with the rows of each."
        )


def _subtract_first_date(dates: np.ndarray, where: str) -> np.ndarray:
    """Return the timedelta from the first of Python's `dates` to each.

    Python subtracts two times of one zone by their clock faces, which is wrong across a change
    to summer time. So they are taken to UTC first.
    """
    times = [
        date.astimezone(datetime.timezone.utc) if getattr(date, "tzinfo", None) else date
        for date in dates.flat
    ]
    spans = np.empty(len(times), dtype=object)
    for row, time in enumerate(times):
        try:
            spans[row] = time - times[0]
        except TypeError:
            raise TypeError(
                f"{where} holds {time!r} at row {row}, which cannot be compared with "
                f"{times[0]!r}. Give every row a time, and a time zone to all or none."
            ) from None
    return spans


def _undo_rounding(t: Floats, resolution: float) -> Floats:
    """Put times back on one another, or on their even lattice, if only rounding moved them off.

    `t` starts at 0, and `resolution` is the most that rounding can have moved a time. A lattice
    may have gaps: its step is about the shortest interval.
    """
    interval = np.diff(t)
    is_rounding = (interval > 0) & (interval <= resolution)
    if is_rounding.any() and resolution < REPLICATE_RESOLUTION * np.median(interval):
        is_new_time = np.append(True, (interval > 0) & ~is_rounding)
        first_replicate = np.maximum.accumulate(np.where(is_new_time, np.arange(len(t)), 0))
        return _undo_rounding(t[first_replicate], resolution)
    if np.count_nonzero(interval) < 2:
        return t
    shortest = interval[interval > 0].min()
    ticks = np.concatenate([[0.0], np.cumsum(np.rint(interval / shortest))])
    lattice = ticks * (t[-1] / ticks[-1])
    return lattice if np.abs(lattice - t).max() <= resolution else t
