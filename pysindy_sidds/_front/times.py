"""Read `t`: a step, numbers, datetimes or timedeltas, into seconds from each run's start."""

import datetime
from typing import Any

import numpy as np

from .._arrays import Floats
from .arrays import as_floats, nested, per_run, require


def per_run_times(t: Any, runs: int, several: bool) -> list[Any]:
    """One step or array of times may serve all runs. A flat list as long as `x` is a step for each."""
    if several and (nested(t) or isinstance(t, list | tuple) and len(t) == runs):
        return per_run("t", t, runs)
    if several and isinstance(t, np.ndarray) and t.ndim == 2 and len(t) == runs:
        return list(t)
    return [t] * runs


def read_times(value: Any, run: int, x: Floats) -> Floats:
    where = f"t, trajectory {run},"
    if value is None:
        raise TypeError("t is required: give the time step, or the time of each sample.")
    t, resolution = _seconds(value, where)
    if t.ndim == 2 and t.shape[1] == 1:
        t = t[:, 0]
    if x.shape[1] > len(x) and (t.shape == (x.shape[1],) or t.ndim == 0 and x.shape[1] > 10 * len(x)):
        raise ValueError(
            f"x, trajectory {run}, has shape {x.shape}, so it looks transposed. Rows must be samples: pass x.T."
        )
    if t.ndim == 0:
        if not 0 < t < np.inf:
            raise ValueError(f"{where} is the step {t}; a step must be positive and finite.")
        t, resolution = np.arange(len(x)) * t, 0.0
    if t.shape != (len(x),):
        raise ValueError(
            f"{where} has shape {t.shape}, but x has {len(x)} rows: their lengths differ. "
            "Give one time per row, or the step."
        )
    require(np.isfinite(t), t, where, "Times must be finite; remove that row.")
    if (backward := np.flatnonzero(np.diff(t) < 0)).size:
        row = backward[0] + 1
        shown = np.asarray(value).ravel()
        raise ValueError(
            f"{where} must be strictly increasing, but row {row} is {shown[row]} after {shown[row - 1]}. "
            "Replicates may share a time, but it may not go back. Sort the rows, or pass separate runs as a list."
        )
    return _evened(t - t[0], resolution)


def _seconds(value: Any, where: str) -> tuple[Floats, float]:
    """Times as floats, and the rounding error of the form they came in."""
    array = np.asarray(value, dtype=object if nested(value) else None)
    first = array.flat[0] if array.size else None
    if isinstance(first, datetime.date) and array.ndim:
        array = np.array([time - first for time in array.flat])
    if array.dtype == object and array.size and isinstance(array.flat[0], datetime.timedelta):
        spans = [span.total_seconds() + getattr(span, "nanoseconds", 0) * 1e-9 for span in array.flat]
        return np.reshape(spans, array.shape), 1e-6
    if array.dtype.kind == "M" and array.ndim:
        array = array.astype(np.promote_types(array.dtype, "M8[D]"))
        array = array - array.flat[0]
    if array.dtype.kind == "m":
        tick = np.ones((), array.dtype) / np.timedelta64(1, "s")
        return array / np.timedelta64(1, "s"), float(tick) if tick < 1e-3 else 0.0
    if array.dtype.kind in "iu" and array.ndim and array.size and not np.ma.is_masked(value):
        return (array - array.min()).astype(float), 0.0  # Exact even for nanosecond counts.
    t = as_floats(value, where)
    precision = np.finfo(array.dtype if array.dtype.kind == "f" else float).eps
    return t, float(2 * precision * np.abs(t[np.isfinite(t)]).max(initial=0.0))


def _evened(t: Floats, resolution: float) -> Floats:
    """Put times back on their even lattice, or on one another, if only rounding has moved them off."""
    interval = np.diff(t)
    if (same := (interval > 0) & (interval <= resolution)).any() and resolution < 1e-6 * np.median(interval):
        return _evened(t[np.maximum.accumulate(np.arange(len(t)) * np.append(True, interval * ~same > 0))], resolution)
    if np.count_nonzero(interval) < 2:
        return t
    ticks = np.concatenate([[0.0], np.cumsum(np.rint(interval / interval[interval > 0].min()))])
    lattice = ticks * (t[-1] / ticks[-1])
    return lattice if np.abs(lattice - t).max() <= resolution else t
