"""Read `x`, `t` and `u` in every form that users have them, into float arrays, run by run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import Floats
from .._names import suggestion
from .arrays import as_floats, nested, per_run, require
from .times import per_run_times, read_times


@dataclass(frozen=True, eq=False)
class Data:
    """Checked copies of the user's arrays.

    Attributes
    ----------
    x, t, u : per run, (m, d) with NaN where missing; (m,) counted from 0; and (m, controls) likewise.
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


def read_data(x: Any, t: Any, u: Any = None, states: list[str] | None = None, inputs: list[str] | None = None) -> Data:
    """If the `states` or the `inputs` are named, frames are matched to them, and may leave out states."""
    several = _holds_runs(x, t)
    given = list(x) if several else [x]
    if not given:
        raise ValueError("x is an empty list; give at least one trajectory.")
    state_names, given = _by_column_name("x", given) if states is None else (states, _matched("x", given, states))
    runs = [_read_states(run, i) for i, run in enumerate(given)]
    times = [read_times(run, i, runs[i]) for i, run in enumerate(per_run_times(t, len(runs), several))]
    _same_width("x", runs)
    for i, run in enumerate(runs):
        measured = times[i][~np.isnan(run).all(axis=1)]
        if len(measured) < 2 or measured[0] == measured[-1]:
            raise ValueError(
                f"x, trajectory {i}, has too few samples: {len(measured)} of its {len(run)} rows are not NaN, at "
                f"{len(set(measured))} distinct time(s). Each trajectory needs at least 2 times."
            )
    if inputs is not None and (u is None) == bool(inputs):
        raise ValueError(
            f"The equations have the inputs {inputs}: pass their values as u."
            if inputs
            else "u was given, but the equations have no inputs. Name them with from_equations(..., inputs=[...])."
        )
    if u is None:
        return Data(runs, times, [np.empty((len(run), 0)) for run in runs], several, state_names, None)
    given = per_run("u", u, len(runs)) if several else [u]
    control_names, given = _by_column_name("u", given) if inputs is None else (inputs, _matched("u", given, inputs))
    controls = [_read_controls(run, i, times[i], runs[i]) for i, run in enumerate(given)]
    _same_width("u", controls)
    if inputs is not None and controls[0].shape[1] != len(inputs):
        raise ValueError(f"u has {controls[0].shape[1]} columns, but the equations have the inputs {inputs}.")
    return Data(runs, times, controls, several, state_names, control_names)


def _holds_runs(x: Any, t: Any) -> bool:
    """A list of arrays is several runs. Nested plain lists are rows, unless `t` is nested too."""
    if not isinstance(x, list | tuple):
        return False
    if not x or getattr(x[0], "ndim", 0) > 0:
        return True
    return isinstance(x[0], list | tuple) and (nested(x[0]) or nested(t))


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


def by_name(name: str, value: Any, wanted: list[str]) -> Any:
    """`value` with any named entries or columns in the `wanted` order, which must all be there. Arrays stay."""
    if isinstance(value, list | tuple) and any(hasattr(run, "columns") for run in value):
        return [by_name(name, run, wanted) for run in value]
    is_point = name == "x0" and hasattr(value, "keys")
    labels = list(value.keys()) if is_point else list(getattr(value, "columns", []))
    if not any(isinstance(label, str) for label in labels):
        return value
    if sorted(map(str, labels)) != sorted(wanted):
        hint = " To score data that lacks a state, use trajectory_score." * (name == "x")
        raise ValueError(f"{name} has the names {labels}, but the equations need exactly {wanted}.{hint}")
    return as_floats([value[label] for label in wanted] if is_point else value[wanted], name)


def _matched(name: str, runs: list[Any], wanted: list[str]) -> list[Any]:
    """Each run with the `wanted` columns. A frame is matched by name, and a state that it lacks is NaN."""
    matched = []
    for i, run in enumerate(runs):
        where, is_frame = f"{name}, trajectory {i},", hasattr(run, "columns")
        labels: list[Any] = list(run.columns) if is_frame else [getattr(run, "name", None)]
        if not any(isinstance(label, str) for label in labels) or not is_frame and len(wanted) == 1:
            if name == "x" and (width := _read_states(run, i).shape[1]) != len(wanted):
                raise ValueError(
                    f"{where} has {width} columns, but the equations have the states {wanted}. An array needs a "
                    "column for each, of NaN if it was not measured. A frame needs only the measured ones."
                )
            matched.append(run)
            continue
        for label in labels:
            if label not in wanted or labels.count(label) > 1:
                raise ValueError(
                    f"{where} has the column {label!r}, which is repeated or is not one of {wanted}."
                    f"{suggestion(str(label), set(wanted) - set(labels))} Rename it, or leave it out."
                )
        if name == "u" and len(labels) < len(wanted):
            raise ValueError(f"{where} has only the columns {labels}, but the equations have the inputs {wanted}.")
        matched.append(np.full((len(run), len(wanted)), np.nan))
        matched[-1][:, [wanted.index(label) for label in labels]] = as_floats(run, where).reshape(len(run), len(labels))
    return matched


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
    require(~np.isinf(u), u, where, "Inputs must be finite, not infinite; mark a missing one with NaN.")
    if (empty := np.isnan(u).all(axis=0)).any():
        raise ValueError(f"{where} holds only NaN in column {np.argmax(empty)}. Each input needs a value in every run.")
    return u


def _same_width(name: str, runs: list[Floats]) -> None:
    for i, run in enumerate(runs):
        if run.shape[1] != runs[0].shape[1]:
            raise ValueError(
                f"{name}, trajectory {i}, has {run.shape[1]} columns, but trajectory 0 has {runs[0].shape[1]}. "
                "Give every trajectory the same columns."
            )
