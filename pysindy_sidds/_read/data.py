"""Read `x`, `t` and `u` in every form that users have them, into float arrays, run by run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, MappingView, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._warn import warn
from .columns import Columns, Labels, get_column_labels, get_row_labels
from .float_arrays import as_floats, nested, per_run, require
from .times import per_run_times, read_times


@dataclass(frozen=True, eq=False)
class Data:
    """Checked copies of the user's arrays.

    Attributes
    ----------
    x, t, u : per run, (m, d) with NaN where missing; (m,) counted from 0; and (m, controls) likewise.
    several : whether `x` came as a list of runs.
    state_labels, control_labels : those of the columns, where they had any.
    origins : per run, the first time: a number, a date, or None for a span of time such as a timedelta.
    """

    x: list[Floats]
    t: list[Floats]
    u: list[Floats]
    several: bool
    state_labels: Labels
    control_labels: Labels
    origins: list[Any]

    @property
    def time_unit(self) -> str | None:
        return None if all(isinstance(origin, float) for origin in self.origins) else "s"

    def list_names(self, given: Sequence[str] | None = None) -> list[str]:
        """A name for each state and then each control."""
        states, controls = (
            _names(self.state_labels, "x", self.x[0]),
            _names(self.control_labels, "u", self.u[0]),
        )
        names = states + controls if given is None else [str(name) for name in given]
        if len(names) == len(states):
            names += controls
        repeated = [name for name in names if names.count(name) > 1]
        if repeated and given is None:
            raise ValueError(
                f"The column name {repeated[0]!r} is repeated in x and u, whose columns are {names}. Drop or rename "
                "one, or pass distinct feature_names."
            )
        if isinstance(given, str) or len(names) != len(states + controls) or repeated:
            raise ValueError(
                f"feature_names must be a list of distinct names for the {len(states)} states and "
                f"{len(controls)} controls; got {given!r}."
            )
        return names

    def split_like_x(self, stacked: Floats) -> Floats | list[Floats]:
        """Rows for all runs, as one array or a list, whichever `x` was."""
        runs = np.split(stacked, np.cumsum([len(x) for x in self.x])[:-1])
        return runs if self.several else runs[0]


def _names(labels: Labels, letter: str, values: Floats) -> list[str]:
    if labels and all(isinstance(label, str) for label in labels):
        return list(labels)
    return [f"{letter}{i}" for i in range(values.shape[1])]


def read_data(
    x: Any, t: Any, u: Any = None, states: Columns | None = None, inputs: Columns | None = None
) -> Data:
    """If a model's `states` or `inputs` are given, frames are matched to them, and may leave out states."""
    several = holds_runs(x, t)
    runs, state_labels = read_states(x, several, states)
    times, origins = [], []
    for i, given in enumerate(per_run_times(t, len(runs), several)):
        elapsed, origin = read_times(given, i, runs[i])
        _check_enough_times(runs[i], elapsed, i)
        if not np.ndim(given):
            _warn_if_stacked(x[i] if several else x, i)
        times.append(elapsed)
        origins.append(origin)
    if len({isinstance(origin, float) for origin in origins}) > 1:
        warn(
            "t holds dates for some trajectories and numbers for others. The numbers were taken for seconds."
        )
    controls, control_labels = read_inputs(u, runs, several, inputs)
    return Data(runs, times, controls, several, state_labels, control_labels, origins)


def holds_runs(x: Any, t: Any = None) -> bool:
    """A list of arrays is several runs. Nested plain lists are rows, unless `t` is nested too."""
    if not isinstance(x, list | tuple):
        return False
    if not x or len(getattr(x[0], "shape", ())):
        return True
    return isinstance(x[0], list | tuple) and (nested(x[0]) or nested(t))


def read_states(
    x: Any, several: bool, states: Columns | None = None, name: str = "x"
) -> tuple[list[Floats], Labels]:
    """Each run as (samples, states), and the columns' labels."""
    if isinstance(x, Mapping | MappingView | Iterator) or type(x).__name__.endswith("GroupBy"):
        raise TypeError(
            f"{name} is a {type(x).__name__}, but must be an array or a frame, or a list with one for each trajectory. "
            "From a groupby, pass [run[columns] for _, run in groups], and the times likewise."
        )
    given = list(x) if several else [x]
    if not given:
        raise ValueError(f"{name} is an empty list; give at least one trajectory.")
    runs = [_read_rows(run, f"{name}, trajectory {i},") for i, run in enumerate(given)]
    labels = [_labels(run, states) for run in given]
    return (
        _like_model(name, runs, labels, states)
        if states
        else _like_first(name, runs, labels, given)
    )


def read_inputs(
    u: Any, x: list[Floats], several: bool, inputs: Columns | None = None
) -> tuple[list[Floats], Labels]:
    """Each run's inputs, with a row for each of `x`; and the columns' labels."""
    if inputs and inputs.names and u is None:
        raise ValueError(
            f"u is required. The model has the inputs {inputs.names}: pass their values as u. In scikit-learn's "
            "searches a scorer gets u only after sklearn.set_config(enable_metadata_routing=True)."
        )
    if inputs and not inputs.names and u is not None:
        remedy = (
            "Name them with from_equations(..., inputs=[...])"
            if inputs.strict
            else "Leave it out, or fit with it"
        )
        raise ValueError(f"u was given, but the equations have no inputs. {remedy}.")
    if u is None:
        return [np.empty((len(run), 0)) for run in x], None
    given, runs, labels = per_run("u", u, len(x)) if several else [u], [], []
    for i, value in enumerate(given):
        values, own = _read_controls(value, f"u, trajectory {i},", len(x[i]), inputs)
        runs.append(values)
        labels.append(own)
    runs, common = (
        _like_model("u", runs, labels, inputs) if inputs else _like_first("u", runs, labels, given)
    )
    for i, run in enumerate(runs):
        empty = np.isnan(run).all(axis=0)
        if empty.any():
            which = (
                f"or lacks {inputs.names[np.argmax(empty)]!r}"
                if inputs
                else f"in column {np.argmax(empty)}"
            )
            raise ValueError(
                f"u, trajectory {i}, holds only NaN {which}. Each input needs a value in every run."
            )
    return runs, common


def _labels(value: Any, columns: Columns | None) -> Labels:
    """A series is often named for its run, so its name counts for nothing if there is only one place for it."""
    return (
        None
        if columns and len(columns.names) == 1 and len(np.shape(value)) == 1
        else get_column_labels(value)
    )


def _like_model(
    name: str, runs: list[Floats], labels: list[Labels], columns: Columns
) -> tuple[list[Floats], Labels]:
    """The runs with their columns in a model's order."""
    runs = [
        columns.arrange(run, labels[i], f"{name}, trajectory {i},") for i, run in enumerate(runs)
    ]
    for i, run in enumerate(runs):
        if run.shape[1] != len(columns.names):
            hint = " An array needs a column for each, of NaN if it was not measured." * (
                name == "x"
            )
            raise ValueError(
                f"{name}, trajectory {i}, has {run.shape[1]} columns, but the model has {columns.names}.{hint}"
            )
    return runs, columns.labels or columns.names


def _like_first(
    name: str, runs: list[Floats], labels: list[Labels], given: list[Any]
) -> tuple[list[Floats], Labels]:
    """The runs with their columns in the order of the first that has `labels`."""
    common = next(filter(None, labels), None)
    for i, own in enumerate(labels):
        if runs[i].shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"{name}, trajectory {i}, has {runs[i].shape[1]} columns, but trajectory 0 has {runs[0].shape[1]}. "
                "Give every trajectory the same columns."
            )
        if not own or not common or own == common:
            continue
        if len(own) == 1 and len(np.shape(given[i])) == 1:
            return runs, None  # Each series is named for its run.
        if set(own) != set(common) or len(set(own)) < len(own):
            raise ValueError(
                f"{name}, trajectory {i}, has the columns {own}, but trajectory {labels.index(common)} has {common}. "
                "Give every trajectory the same columns, each once."
            )
        runs[i] = runs[i][:, [own.index(label) for label in common]]
    return runs, common


def _read_rows(value: Any, where: str) -> Floats:
    x = as_floats(value, where)
    if x.ndim not in (1, 2) or not x.size:
        raise ValueError(
            f"{where} has shape {x.shape}; expected (samples, states). Pass several trajectories as a list. "
            "Data on a spatial grid is not supported."
        )
    x = x.reshape(len(x), -1)
    require(
        ~np.isinf(x), x, where, "Values must be finite, not infinite; mark a missing one with NaN."
    )
    return x


def _read_controls(
    value: Any, where: str, rows: int, inputs: Columns | None
) -> tuple[Floats, Labels]:
    """One run's inputs, and their labels. A few values, or a single row, are constants of the run."""
    if callable(value):
        raise TypeError(f"{where} is a function. Pass its values at the sample times.")
    is_dict = isinstance(value, Mapping)
    u = as_floats(list(value.values()), where).T if is_dict else as_floats(value, where)
    are_constants = u.ndim < 2 and (is_dict or _are_constants(u.size, rows, inputs))
    labels = get_row_labels(value) if is_dict or are_constants else _labels(value, inputs)
    if are_constants and u.size > 1 and not labels and not inputs:
        warn(
            f"{where} has {u.size} values for {rows} rows of x, so it was read as {u.size} inputs that are each "
            f"constant. If it is one input, give a value for every row. If not, give it the shape (1, {u.size})."
        )
    if are_constants or (
        u.ndim == 2 and len(u) == 1 and (u.size != rows or inputs and len(inputs.names) == rows)
    ):
        u = np.tile(u.ravel(), (rows, 1))
    elif u.shape == (rows,):
        u = u[:, None]
    if u.ndim != 2 or len(u) != rows or not u.size:
        hint = " It looks transposed: pass u.T." if u.ndim == 2 and u.shape[1] == rows else ""
        raise ValueError(
            f"{where} has shape {u.shape}, but x has {rows} rows: their lengths differ. "
            f"Give one row per sample, or one constant per input.{hint}"
        )
    require(
        ~np.isinf(u), u, where, "Inputs must be finite, not infinite; mark a missing one with NaN."
    )
    return u, labels


def _are_constants(values: int, rows: int, inputs: Columns | None) -> bool:
    """Whether a flat `u` has a value for each input, rather than for each row."""
    if inputs:
        return values == len(inputs.names)
    return values != rows and 2 * values < max(rows, 3) and values <= 20


def _check_enough_times(x: Floats, t: Floats, run: int) -> None:
    measured = t[~np.isnan(x).all(axis=1)]
    if len(measured) < 2 or measured[0] == measured[-1]:
        raise ValueError(
            f"x, trajectory {run}, has too few samples: {len(measured)} of its {len(x)} rows are not NaN, at "
            f"{len(set(measured))} distinct time(s). Each trajectory needs at least 2 times."
        )


def _warn_if_stacked(x: Any, run: int) -> None:
    """With only a step for `t`, nothing else would show that the rows are several runs."""
    index = getattr(x, "index", None)
    if (
        index is not None
        and getattr(index, "nlevels", 1) > 1
        and index.get_level_values(0).nunique() > 1
    ):
        warn(
            f"x, trajectory {run}, has a MultiIndex, but its rows were taken as one evenly sampled trajectory. If the "
            "first level names runs, pass [run for _, run in x.groupby(level=0)]. If not, pass the times as t."
        )
