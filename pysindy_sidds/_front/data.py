"""Read `x`, `t` and `u` in every form that users have them, into float arrays, run by run."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats


@dataclass(frozen=True, eq=False)
class Data:
    """Checked copies of the user's arrays.

    Attributes
    ----------
    x, t, u : per run, (m, d) with NaN where missing; (m,) counted from 0; and (m, controls).
    several : whether `x` came as a list of runs.
    state_names, control_names : column names, where the arrays had them.
    """

    x: list[Floats]
    t: list[Floats]
    u: list[Floats]
    several: bool
    state_names: list[str] | None
    control_names: list[str] | None

    def names(self, given: Sequence[str] | None = None) -> list[str]:
        """A name for each state and then each control."""
        states = self.state_names or [f"x{i}" for i in range(self.x[0].shape[1])]
        controls = self.control_names or [f"u{i}" for i in range(self.u[0].shape[1])]
        names = states + controls if given is None else [str(name) for name in given]
        if len(names) == len(states):
            names += controls
        if isinstance(given, str) or len(names) != len(states + controls) or len(set(names)) < len(names):
            raise ValueError(
                f"feature_names must be a list of distinct names for the {len(states)} states and "
                f"{len(controls)} controls; got {names if given is None else given!r}."
            )
        return names

    def matching(self, states: list[str], controls: list[str]) -> Data:
        """New data for a fitted model, with any named columns put in the model's order."""
        x = _in_order("x", self.x, self.state_names, states)
        return replace(self, x=x, u=_in_order("u", self.u, self.control_names, controls))

    def like_x(self, stacked: Floats) -> Floats | list[Floats]:
        """Rows for all runs, as one array or a list, whichever `x` was."""
        runs = np.split(stacked, np.cumsum([len(x) for x in self.x])[:-1])
        return runs if self.several else runs[0]


def read_data(x: Any, t: Any, u: Any = None) -> Data:
    several = _holds_runs(x, t)
    given = list(x) if several else [x]
    if not given:
        raise ValueError("x is an empty list; give at least one trajectory.")
    state_names, given = _by_column_name("x", given)
    states = [_read_states(run, i) for i, run in enumerate(given)]
    times = [_read_times(run, i, states[i]) for i, run in enumerate(_per_run_times(t, len(states), several))]
    _same_width("x", states)
    if u is None:
        return Data(states, times, [np.empty((len(run), 0)) for run in states], several, state_names, None)
    control_names, given = _by_column_name("u", per_run("u", u, len(states)) if several else [u])
    controls = [_read_controls(run, i, times[i], states[i]) for i, run in enumerate(given)]
    _same_width("u", controls)
    return Data(states, times, controls, several, state_names, control_names)


def per_run(name: str, value: Any, runs: int) -> list[Any]:
    if not isinstance(value, list | tuple) or len(value) != runs:
        seen = f"{len(value)} of them" if isinstance(value, list | tuple) else f"one {type(value).__name__}"
        raise ValueError(f"x has {runs} trajectories, so {name} must be a list with one entry for each; got {seen}.")
    return list(value)


def as_floats(value: Any, where: str) -> Floats:
    """A float64 copy. Masked entries, None and pandas' NA become NaN."""
    if hasattr(value, "isna") and (array := np.asarray(value)).dtype == object:
        value = np.where(np.asarray(value.isna()), np.nan, array)
    try:
        array = np.asarray(value)
    except ValueError:
        lengths = [np.size(row) for row in value]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
        raise ValueError(
            f"{where} is ragged: row {row} has {lengths[row]} values and row 0 has {lengths[0]}."
        ) from None
    if np.ma.isMaskedArray(value) and array.dtype.kind in "biufO":
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    if array.dtype.kind not in "biuf" and array.size:
        entries = np.atleast_1d(array)
        bad = np.vectorize(_not_real, otypes=[bool])(entries.astype(object)) | (array.dtype.kind in "mM")
        if array.dtype.kind == "c" and entries.imag.any():
            bad = entries.imag != 0
        elif array.dtype.kind in "US" and (words := np.vectorize(_not_a_numeral, otypes=[bool])(entries)).any():
            bad = words
        if bad.any():
            index = tuple(np.argwhere(bad)[0])
            kind = (
                "complex"
                if np.iscomplexobj(entries[index])
                else "text"
                if isinstance(entries[index], str | bytes)
                else ""
            )
            remedy = "Split it into real and imaginary parts" if kind == "complex" else "Convert it to floats"
            raise TypeError(
                f"{where} must be real and numeric, but {_place(index)} holds {kind or 'the object'} "
                f"{entries.astype(object)[index]!r}. {remedy}, with NaN for a missing value."
            )
    return np.array(array, dtype=float, order="C")


def require(good: np.ndarray, values: Floats, where: str, remedy: str) -> None:
    """Name the first entry that is not `good`."""
    if not np.all(good):
        index = tuple(np.argwhere(~np.atleast_1d(good))[0])
        raise ValueError(f"{where} holds {np.atleast_1d(values)[index]} at {_place(index)}. {remedy}")


def _not_real(value: Any) -> bool:
    return value is not None and (isinstance(value, str | bytes | complex) or not hasattr(value, "__float__"))


def _not_a_numeral(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return True
    return False


def _place(index: tuple[int, ...]) -> str:
    return ", ".join(f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False))


def _holds_runs(x: Any, t: Any) -> bool:
    """A list of arrays is several runs. Nested plain lists are rows, unless `t` is nested too."""
    if not isinstance(x, list | tuple):
        return False
    if not x or getattr(x[0], "ndim", 0) > 0:
        return True
    return isinstance(x[0], list | tuple) and (_nested(x[0]) or _nested(t))


def _nested(value: Any) -> bool:
    return isinstance(value, list | tuple) and any(np.ndim(item) > 0 for item in (*value[:1], *value[-1:]))


def _by_column_name(name: str, runs: list[Any]) -> tuple[list[str] | None, list[Any]]:
    """The column names of frames or series, and the runs with their columns in that one order."""
    labels: list[list[Any]] = [
        list(run.columns) if hasattr(run, "columns") else [getattr(run, "name", None)] for run in runs
    ]
    named = [i for i, columns in enumerate(labels) if all(isinstance(label, str) for label in columns)]
    if not named:
        return None, runs
    names, runs = labels[named[0]], list(runs)
    for i in named:
        if labels[i] == names:
            continue
        if not hasattr(runs[i], "columns"):
            return None, runs  # Series are often named for their run.
        if sorted(labels[i]) != sorted(names):
            raise ValueError(
                f"{name}, trajectory {i}, has the columns {labels[i]}, but trajectory {named[0]} has {names}. "
                "Give every trajectory the same columns."
            )
        runs[i] = runs[i][names]
    return names, runs


def _in_order(name: str, runs: list[Floats], labels: list[str] | None, wanted: list[str]) -> list[Floats]:
    if runs[0].shape[1] != len(wanted):
        raise ValueError(
            f"{name} has {runs[0].shape[1]} columns, but the model was fitted with {len(wanted)}: {wanted}."
        )
    if labels is None or sorted(labels) != sorted(wanted):
        return runs
    return [run[:, [labels.index(label) for label in wanted]] for run in runs]


def _read_states(value: Any, run: int) -> Floats:
    where = f"x, trajectory {run},"
    x = as_floats(value, where)
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(
            f"{where} has shape {x.shape}; expected (samples, states). Pass several trajectories as a list. "
            "Data on a spatial grid is not supported."
        )
    x = x.reshape(len(x), -1)
    require(~np.isinf(x), x, where, "Values must be finite, not infinite; mark a missing one with NaN.")
    return x


def _per_run_times(t: Any, runs: int, several: bool) -> list[Any]:
    """One step or array of times may serve all runs. A flat list as long as `x` is a step for each."""
    if several and (_nested(t) or isinstance(t, list | tuple) and len(t) == runs):
        return per_run("t", t, runs)
    if several and isinstance(t, np.ndarray) and t.ndim == 2 and len(t) == runs:
        return list(t)
    return [t] * runs


def _read_times(value: Any, run: int, x: Floats) -> Floats:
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
    if (stalled := np.flatnonzero(np.diff(t) <= 0)).size:
        row = stalled[0] + 1
        shown = np.asarray(value).ravel()
        raise ValueError(
            f"{where} must be strictly increasing, but row {row} is {shown[row]} after {shown[row - 1]}. "
            "Sort the rows, average repeated times, or pass separate runs as a list."
        )
    if (measured := int(np.sum(~np.isnan(x).all(axis=1)))) < 2:
        raise ValueError(
            f"x, trajectory {run}, has too few samples: {measured} of its {len(x)} rows are not NaN. "
            "Each trajectory needs at least 2."
        )
    return _evened(t - t[0], resolution)


def _seconds(value: Any, where: str) -> tuple[Floats, float]:
    """Times as floats, and the rounding error of the form they came in."""
    array = np.asarray(value, dtype=object if _nested(value) else None)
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
    """Put times back on their even lattice, if only rounding has moved them off it."""
    interval = np.diff(t)
    ticks = np.concatenate([[0.0], np.cumsum(np.rint(interval / interval.min()))])
    lattice = ticks * (t[-1] / ticks[-1])
    return lattice if np.abs(lattice - t).max() <= resolution else t


def _read_controls(value: Any, run: int, t: Floats, x: Floats) -> Floats:
    where = f"u, trajectory {run},"
    if callable(value):
        raise TypeError(f"{where} is a function. Pass its values at the sample times.")
    u = as_floats(value, where)
    if u.ndim == 1 and len(u) == len(t):
        u = u[:, None]
    elif (
        u.ndim < 2 and 2 * u.size < max(len(t), 3) and u.size <= 20 or u.ndim == 2 and len(u) == 1 and u.size != len(t)
    ):
        u = np.tile(u.ravel(), (len(t), 1))  # Constants of the run.
    if u.ndim != 2 or len(u) != len(x) or not u.size:
        hint = " It looks transposed: pass u.T." if u.ndim == 2 and u.shape[1] == len(x) else ""
        raise ValueError(
            f"{where} has shape {u.shape}, but x has {len(x)} rows: their lengths differ. "
            f"Give one row per sample, or one constant per input.{hint}"
        )
    require(
        np.isfinite(u),
        u,
        where,
        "Inputs are taken as exact and must be finite; fill it in or remove that row.",
    )
    return u


def _same_width(name: str, runs: list[Floats]) -> None:
    for i, run in enumerate(runs):
        if run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"{name}, trajectory {i}, has {run.shape[1]} columns, but trajectory 0 has {runs[0].shape[1]}. "
                "Give every trajectory the same columns."
            )
