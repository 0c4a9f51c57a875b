"""Read `t`: a step, numbers, datetimes or timedeltas, into seconds from each run's start."""

import datetime
from typing import Any

import numpy as np

from .._arrays import Floats
from .float_arrays import as_floats, nested, per_run, require


def per_run_times(t: Any, runs: int, several: bool) -> list[Any]:
    """One step or array of times may serve all runs. A flat list as long as `x` is a step for each."""
    if several and (nested(t) or isinstance(t, list | tuple) and len(t) == runs):
        return per_run("t", t, runs)
    if several and isinstance(t, np.ndarray) and t.ndim == 2 and len(t) == runs:
        return list(t)
    return [t] * runs


def read_times(value: Any, run: int, x: Floats) -> tuple[Floats, Any]:
    """The time from the first row to each, and that row's own time, as in `Data.origins`."""
    where = f"t, trajectory {run},"
    if value is None:
        raise TypeError("t is required: give the time step, or the time of each sample.")
    t, resolution, origin = _seconds(value, where)
    if t.ndim == 2 and t.shape[1] == 1:
        t = t[:, 0]
    if x.shape[1] > len(x) and (
        t.shape == (x.shape[1],) or t.ndim == 0 and x.shape[1] > 10 * len(x)
    ):
        raise ValueError(
            f"x, trajectory {run}, has shape {x.shape}, so it looks transposed. Rows must be samples: pass x.T."
        )
    if t.ndim == 0:
        if not 0 < t < np.inf:
            raise ValueError(f"{where} is the step {t}; a step must be positive and finite.")
        t, resolution, origin = np.arange(len(x)) * t, 0.0, None if origin is None else 0.0
    if t.shape != (len(x),):
        raise ValueError(
            f"{where} has shape {t.shape}, but x has {len(x)} rows: their lengths differ. "
            "Give one time per row, or the step."
        )
    require(np.isfinite(t), t, where, "Times must be finite; remove that row.")
    backward = np.flatnonzero(np.diff(t) < 0)
    if backward.size:
        row = backward[0] + 1
        shown = np.asarray(value).ravel()
        raise ValueError(
            f"{where} must be strictly increasing, but row {row} is {shown[row]} after {shown[row - 1]}. "
            "Replicates may share a time, but it may not go back. Sort the rows, or pass separate runs as a list."
        )
    return _evened(t - t[0], resolution), origin


def read_simulation_times(t: Any) -> tuple[Floats, str | None]:
    """Numbers as they are, and dates or spans of time as seconds; and the unit, as in `Data.time_unit`."""
    seconds, _, origin = _seconds(t, "t")
    return (as_floats(t, "t"), None) if isinstance(origin, float) else (seconds, "s")


def _seconds(value: Any, where: str) -> tuple[Floats, float, Any]:
    """Times as floats, the rounding error of the form they came in, and the first as in `Data.origins`."""
    array = np.asarray(value, dtype=object if nested(value) else None)
    first, origin = array.flat[0] if array.size else None, None
    if hasattr(first, "to_timestamp"):  # A period counts from its start.
        return _seconds([getattr(each, "start_time", each) for each in array.flat], where)
    _refuse_labels(first, where)
    if isinstance(first, datetime.date) and array.ndim:
        array, origin = _since_first(array, where), first
    if array.dtype == object and array.size and isinstance(array.flat[0], datetime.timedelta):
        spans = [
            span.total_seconds() + getattr(span, "nanoseconds", 0) * 1e-9 for span in array.flat
        ]
        return np.reshape(spans, array.shape), 1e-6, origin
    if array.dtype.kind == "M" and array.ndim and array.size:
        array = array.astype(np.promote_types(array.dtype, "M8[D]"))
        # NumPy has put the times of a frame with a time zone into UTC.
        array, origin = array - array.flat[0], array.flat[0]
    if array.dtype.kind == "m":
        tick = np.ones((), array.dtype) / np.timedelta64(1, "s")
        return array / np.timedelta64(1, "s"), float(tick) if tick < 1e-3 else 0.0, origin
    if array.dtype.kind in "iu" and array.ndim and array.size and not np.ma.is_masked(value):
        return (
            (array - array.min()).astype(float),
            0.0,
            float(array.flat[0]),
        )  # Exact even for nanosecond counts.
    t = as_floats(value, where)
    precision = np.finfo(array.dtype if array.dtype.kind == "f" else float).eps
    return (
        t,
        float(2 * precision * np.abs(t[np.isfinite(t)]).max(initial=0.0)),
        float(t.flat[0]) if t.size else 0.0,
    )


def _refuse_labels(first: Any, where: str) -> None:
    if isinstance(first, str):
        raise TypeError(
            f"{where} holds text, such as {str(first)!r}. Convert dates with pandas.to_datetime(t, format=...), and "
            "numbers to floats."
        )
    if isinstance(first, tuple):
        raise TypeError(
            f"{where} holds tuples, such as {first!r}, as a MultiIndex does. Pass the level that has the times, with "
            "index.get_level_values(...). If another level names runs, pass a list with the rows of each."
        )


def _since_first(dates: np.ndarray, where: str) -> np.ndarray:
    """Python subtracts two times of one zone by their clock faces, so they are taken to UTC first."""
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
                f"{where} holds {time!r} at row {row}, which cannot be compared with {times[0]!r}. Give every row a "
                "time, and a time zone to all or none."
            ) from None
    return spans


def _evened(t: Floats, resolution: float) -> Floats:
    """Put times back on their even lattice, or on one another, if only rounding has moved them off."""
    interval = np.diff(t)
    same = (interval > 0) & (interval <= resolution)
    if same.any() and resolution < 1e-6 * np.median(interval):
        return _evened(
            t[np.maximum.accumulate(np.arange(len(t)) * np.append(True, interval * ~same > 0))],
            resolution,
        )
    if np.count_nonzero(interval) < 2:
        return t
    ticks = np.concatenate([[0.0], np.cumsum(np.rint(interval / interval[interval > 0].min()))])
    lattice = ticks * (t[-1] / ticks[-1])
    return lattice if np.abs(lattice - t).max() <= resolution else t
