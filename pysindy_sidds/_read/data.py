"""Read `x`, `t` and `u`, in every form that users have them, into float arrays, run by run.

`read_data` gathers the work of `state_arrays.py`, `times.py` and `input_arrays.py`. Its result
still has the user's runs and labels; `make_record.py` stacks it for the solver.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats
from .._warn import warn
from .columns import Columns, Labels
from .input_arrays import read_inputs
from .state_arrays import holds_runs, read_states
from .times import read_first_time, read_times, split_times_by_run


@dataclass(frozen=True, eq=False)
class Data:
    """This holds checked copies of the user's arrays, in lists with an entry for each run.

    Attributes
    ----------
    x : per run, (m, d) the measured states, with NaN where missing.
    t : per run, (m,) the times, counted from 0.
    u : per run, (m, controls) the inputs, with NaN where missing.
    several : whether `x` came as a list of runs.
    state_labels, control_labels : those of the columns, where they had any.
    origins : per run, the first time: a number, a date, or None for a span of time such as a
        timedelta.
    first_times : per run, that time as a number, on a clock that other data can be compared with.
    """

    x: list[Floats]
    t: list[Floats]
    u: list[Floats]
    several: bool
    state_labels: Labels
    control_labels: Labels
    origins: list[Any]
    first_times: list[float]

    @property
    def time_unit(self) -> str | None:
        """The unit is "s" if any run had dates or spans of time, and None for plain numbers."""
        return None if all(isinstance(origin, float) for origin in self.origins) else "s"

    def list_names(self, given: Sequence[str] | None = None) -> list[str]:
        """Return a distinct name for each state, and then for each control.

        The user's `given` names come before the columns' labels, and may leave out the controls.
        """
        states = _name_columns(self.state_labels, "x", self.x[0])
        controls = _name_columns(self.control_labels, "u", self.u[0])
        names = states + controls if given is None else [str(name) for name in given]
        if len(names) == len(states):
            names += controls
        repeated = [name for name in names if names.count(name) > 1]
        if repeated and given is None:
            raise ValueError(
                f"The column name {repeated[0]!r} is repeated in x and u, whose columns are "
                f"{names}. Drop or rename one, or pass distinct feature_names."
            )
        if isinstance(given, str) or len(names) != len(states + controls) or repeated:
            raise ValueError(
                f"feature_names must be a list of distinct names for the {len(states)} states and "
                f"{len(controls)} controls; got {given!r}."
            )
        return names

    def split_like_x(self, stacked: Floats) -> Floats | list[Floats]:
        """Return the `stacked` rows of all runs as one array or as a list, whichever `x` was."""
        runs = np.split(stacked, np.cumsum([len(x) for x in self.x])[:-1])
        return runs if self.several else runs[0]


def read_data(
    x: Any, t: Any, u: Any = None, states: Columns | None = None, inputs: Columns | None = None
) -> Data:
    """Check and copy the user's measurements, times and inputs.

    If a model's `states` or `inputs` are given, frames are matched to them by name, and may leave
    out states.
    """
    several = holds_runs(x, t)
    runs, state_labels = read_states(x, several, states)
    times = []
    origins = []
    first_times = []
    for i, given in enumerate(split_times_by_run(t, len(runs), several)):
        elapsed, origin = read_times(given, i, runs[i])
        _check_enough_times(runs[i], elapsed, i)
        if np.ndim(given) == 0:
            _warn_if_stacked(x[i] if several else x, i)
        times.append(elapsed)
        origins.append(origin)
        first_times.append(read_first_time(given))
    are_numbers = [isinstance(origin, float) for origin in origins]
    if any(are_numbers) and not all(are_numbers):
        warn(
            "t holds dates for some trajectories and numbers for others. "
            "The numbers were taken for seconds."
        )
    controls, control_labels = read_inputs(u, runs, several, inputs)
    return Data(runs, times, controls, several, state_labels, control_labels, origins, first_times)


def _name_columns(labels: Labels, letter: str, values: Floats) -> list[str]:
    """Return the `labels` if they are all text, or else PySINDy's defaults, such as x0 and x1."""
    if labels and all(isinstance(label, str) for label in labels):
        return list(labels)
    return [f"{letter}{i}" for i in range(values.shape[1])]


def _check_enough_times(x: Floats, t: Floats, run: int) -> None:
    """Raise unless something was measured at two distinct times of the run."""
    measured = t[~np.isnan(x).all(axis=1)]
    if len(measured) < 2 or measured[0] == measured[-1]:
        raise ValueError(
            f"x, trajectory {run}, has too few samples: {len(measured)} of its {len(x)} rows are "
            f"not NaN, at {len(set(measured))} distinct time(s). "
            "Each trajectory needs at least 2 times."
        )


def _warn_if_stacked(x: Any, run: int) -> None:
    """Warn if the index of a frame suggests that its rows are several runs.

    With only a step for `t`, nothing else would show it.
    """
    index: Any = getattr(x, "index", None)
    is_multi_index = getattr(index, "nlevels", 1) > 1
    if is_multi_index and index.get_level_values(0).nunique() > 1:
        warn(
            f"x, trajectory {run}, has a MultiIndex, but its rows were taken as one evenly sampled "
            "trajectory. If the first level names runs, pass "
            "[run for _, run in x.groupby(level=0)]. If not, pass the times as t."
        )
